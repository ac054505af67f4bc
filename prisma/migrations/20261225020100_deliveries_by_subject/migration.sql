-- A digest of the subject follows the token's id, after a space, and names the user as the subject does.
CREATE OR REPLACE FUNCTION forget_subject() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
  NEW.detail := NEW.detail - 'subject' - 'subjectIsUser';
  NEW.token_id := split_part(NEW.token_id, ' ', 1);
  RETURN NEW;
END $$;
