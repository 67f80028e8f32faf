FROM golang AS build
ARG SERVICE
ENV GOFLAGS=-trimpath CGO_ENABLED=0
WORKDIR /app
COPY go.mod .
COPY internal internal
COPY services/$SERVICE services/$SERVICE
RUN --mount=type=cache,id=$SERVICE,from=go-build-cache,target=/root/.cache/go-build go build -v -o /service ./services/$SERVICE

FROM scratch
COPY --from=build /service /
ENTRYPOINT ["/service"]
