FROM node:24.19.0-bookworm-slim
ENV NODE_ENV=production HOST=0.0.0.0 PRIVATE_FIELDS=iban
WORKDIR /app
COPY package.json package-lock.json waybill-*.tgz ./
RUN npm ci --omit=dev
COPY *.js ./
USER node
# No npm or shell in between, so SIGTERM reaches the app.
CMD ["node", "--import", "waybill/register", "app.js"]
