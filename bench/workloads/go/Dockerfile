FROM golang AS build
ARG MIRROR
ENV GOPROXY=$MIRROR GOFLAGS=-buildvcs=false GONOSUMDB=* CGO_ENABLED=0
WORKDIR /app
COPY . .
RUN --mount=type=cache,target=/root/go/pkg/mod --mount=type=cache,target=/root/.cache/go-build go build -o /shop .

FROM scratch
COPY --from=build /shop /
