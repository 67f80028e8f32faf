# Stand-ins for the public images, made of the machine's own files. They keep the originals' users, paths and entry points.
FROM scratch AS busybox
COPY busybox /
CMD ["sh"]

FROM busybox AS pause
ENTRYPOINT ["sleep", "inf"]

FROM busybox AS node
COPY node /
# The node has no route out. The registry's address is part of each key in npm's cache.
ARG NPM_REGISTRY
ENV npm_config_offline=true npm_config_registry=$NPM_REGISTRY

FROM busybox AS golang
COPY --from=goroot --exclude=test --exclude=**/testdata --exclude=src/cmd / /usr/local/go/
ENV PATH=/usr/local/go/bin:/bin

FROM busybox AS buildkit
COPY buildkit /
ENTRYPOINT ["buildkitd"]

FROM buildkit AS rootless
COPY rootless /
# File capabilities, in a RUN step: setuid does not work in a pod, and COPY drops them.
RUN chmod u-s /usr/bin/new?idmap && setcap cap_setuid=ep /usr/bin/newuidmap && setcap cap_setgid=ep /usr/bin/newgidmap \
 && mkdir -p /run/user/1000 /home/user/.local/tmp /home/user/.local/share/buildkit && chown -R user:user /run/user/1000 /home/user \
 && echo user:100000:65536 | tee /etc/subuid /etc/subgid
USER 1000:1000
ENV HOME=/home/user USER=user XDG_RUNTIME_DIR=/run/user/1000 TMPDIR=/home/user/.local/tmp BUILDKIT_HOST=unix:///run/user/1000/buildkit/buildkitd.sock
ENTRYPOINT ["rootlesskit", "buildkitd"]

# Not an image: it fills the cache mount that the product's Dockerfile installs from.
FROM busybox AS npm-cache
RUN --mount=type=cache,id=npm,target=/root/.npm --mount=from=downloads,target=/downloads cp -a /downloads/. /root/.npm/
