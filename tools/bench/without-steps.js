// Loaded with --import, this takes the steps that WITHOUT_STEPS names out of the built broker's proxy.
import 'reflect-metadata';
import { STEPS } from '../../dist/apps/broker/src/proxy/steps.js';

for (const name of process.env.WITHOUT_STEPS.split(',').filter(Boolean)) {
  const index = STEPS.findIndex((step) => step.name === name);
  if (index < 0) throw new Error(`The proxy has no step ${name}.`);
  STEPS.splice(index, 1);
}
