import { ApiProperty } from '@nestjs/swagger';
import { UserParams } from '../../callers/user.dto.js';
import { AppPageQuery, ShownAppField } from '../../server/apps/known-apps.js';
import { IDENTIFIER, oneOf, TextField, UUID } from '../../server/http/fields.js';
import { PageQuery } from '../../server/http/paging.js';

export const DECISIONS = ['approve', 'deny'] as const;
export type Decision = (typeof DECISIONS)[number];

const STATUSES = ['pending', 'approved', 'denied', 'used'] as const;
export type ApprovalStatus = (typeof STATUSES)[number];

const Nullable = (description?: string): PropertyDecorator =>
  ApiProperty({ type: String, nullable: true, description });

export class ApprovalParams extends UserParams {
  @TextField(IDENTIFIER, { description: UUID.expected }) id!: string;
}

export class ApprovalDecision {
  @TextField(oneOf(DECISIONS)) decision!: Decision;
}

export class ApprovalQuery extends PageQuery {
  @TextField(IDENTIFIER, { optional: true }) provider?: string;
  @TextField(IDENTIFIER, { optional: true }) workspace?: string;
}

export class AllApprovalsQuery extends AppPageQuery {
  @TextField(IDENTIFIER, { optional: true, description: 'Of the application `app`.' }) userId?: string;
}

export class ApprovalJob {
  @ApiProperty() id!: string;
  @Nullable() name!: string | null;
}

/** With what looks secret masked. */
export class ApprovalRequest {
  @ApiProperty() method!: string;
  @ApiProperty() url!: string;
  @Nullable() contentType!: string | null;
  @Nullable('For a tool, its arguments. Null if it is no text.') body!: string | null;
  @ApiProperty({ type: 'integer' }) bodyBytes!: number;
}

export class ApprovalSummary {
  @ApiProperty() id!: string;
  @ApiProperty({ description: 'The page on which the user decides.' }) url!: string;
  @ApiProperty({ enum: STATUSES }) status!: ApprovalStatus;
  @ApiProperty({ description: 'Who wants to do what, and where, in one sentence.' }) summary!: string;
  @ApiProperty() userId!: string;
  @ApiProperty() provider!: string;
  @Nullable() workspace!: string | null;
  @ApiProperty() service!: string;
  @ApiProperty({ type: ApprovalJob, nullable: true }) job!: ApprovalJob | null;
  @Nullable('At OSC.') operation!: string | null;
  @Nullable('At OSC.') serviceId!: string | null;
  @Nullable('At OSC.') instance!: string | null;
  @Nullable('Through the MCP gateway.') tool!: string | null;
  @ApiProperty() createdAt!: Date;
  @ApiProperty() expiresAt!: Date;
}

export class Approval extends ApprovalSummary {
  @ApiProperty() request!: ApprovalRequest;
}

export class AppApproval extends ApprovalSummary {
  @ShownAppField() app!: string | null;
}
