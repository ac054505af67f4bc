/** A fault the operator can put right. It is shown as its message alone, which never holds a secret. */
export class SetupError extends Error {}
