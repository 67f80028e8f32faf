FROM node AS build
ARG MIRROR
WORKDIR /app
COPY package.json package-lock.json ./
RUN --mount=type=cache,target=/root/.npm npm ci --registry "$MIRROR" --replace-registry-host always --prefer-offline --no-audit --no-fund --no-update-notifier
COPY . .
RUN npm run build --no-update-notifier

FROM busybox
COPY --from=build /app/dist /www
