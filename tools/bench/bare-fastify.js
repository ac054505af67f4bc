// The yardstick: one route that returns a small constant.
import Fastify from 'fastify';

const fastify = Fastify();
fastify.get('/v1/users/:userId/token', () => ({ hello: 'world' }));
console.log(await fastify.listen({ host: '127.0.0.1', port: 0 }));
