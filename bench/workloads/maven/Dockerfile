FROM maven AS build
ARG MIRROR
WORKDIR /app
RUN echo "<settings><mirrors><mirror><id>mirror</id><mirrorOf>*</mirrorOf><url>$MIRROR</url></mirror></mirrors></settings>" >/settings.xml
COPY . .
RUN --mount=type=cache,target=/root/.m2 mvn --batch-mode --quiet --settings /settings.xml package

FROM busybox
COPY --from=build /app/target/shop-1.jar /
