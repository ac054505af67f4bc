FROM node:24-slim AS build
WORKDIR /source
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
# Packing builds, and leaves exactly the files that the npm package has.
RUN npm pack && mkdir /app && tar -xzf osc-auth-broker-*.tgz -C /app --strip-components=1

WORKDIR /app
COPY package-lock.json ./
COPY deploy/compose/generate-secrets.js deploy/compose/
# Prisma's CLI and TypeScript are optional peers of @prisma/client, so --omit=dev alone would keep them.
# --omit=optional also drops the embedded Postgres. Prisma ships a query compiler for each database it knows.
RUN npm ci --omit=dev --omit=optional --ignore-scripts \
  && find node_modules/@prisma/client/runtime -name 'query_compiler_*' ! -name '*.postgresql.*' -delete \
  && find node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.d.[cm]ts' \) -delete \
  && chmod -R a+rX .

# No native code is left in /app, so it does not matter that this stage has another C library.
FROM node:24-alpine
WORKDIR /app
COPY --from=build /app .
# A new volume takes the owner and the mode of the folder that it is mounted on.
RUN ln -s /app/dist/apps/broker/src/main.js /usr/local/bin/osc-broker \
  && mkdir -p /secrets/broker /secrets/database \
  && chown 1000:1000 /secrets/broker /secrets/database \
  && chmod 700 /secrets/broker
ENV NODE_ENV=production HOST=0.0.0.0 DATA_DIR=/tmp/osc-broker
# The user `node`, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 3000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PORT || 3000}/readyz`).then((r) => process.exit(r.ok ? 0 : 1))"]
CMD ["osc-broker", "serve"]
