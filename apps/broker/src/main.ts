#!/usr/bin/env node
import 'reflect-metadata';

// Dependencies require() ES modules. The program is loaded only after this check, or it would fail first.
if (!(process.features as { require_module?: boolean }).require_module) {
  console.error(
    `Node ${process.versions.node} cannot run osc-auth-broker: install Node 24, 22.13 or 20.19, or a later release of one.`,
  );
  process.exit(1);
}

const { runProgram } = await import('./cli/program.js');
await runProgram(process.argv);
