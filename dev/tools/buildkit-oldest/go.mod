module tools/buildkit-oldest

go 1.26.8

tool github.com/moby/buildkit/cmd/buildkitd

require github.com/moby/buildkit v0.20.0
