FROM node:24.19.0-bookworm-slim AS dependencies
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --omit=optional --ignore-scripts --no-audit --no-fund

# Node 24 runs the TypeScript source as it is, so there is nothing to compile.
FROM node:24.19.0-bookworm-slim
ENV NODE_ENV=production HOST=0.0.0.0
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
COPY package.json ./
COPY bin bin
COPY shared shared
COPY services services
# The image's `node` user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 3001 3002
# No npm or shell in between, so SIGTERM reaches the service. The argument is `shipping` or `tracking`.
ENTRYPOINT ["node", "bin/waybill.js", "serve"]
