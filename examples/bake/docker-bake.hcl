# docker buildx bake --push
# These targets have one key, the git remote, so they share a builder and the stages that they have in common.
# To spread them over the builders, add: args = { BUILDKIT_POOL_ROUTE = "shop/${service}" }
variable "IMAGE" {
  default = "registry.example.com/acme/shop"
}

variable "TAG" {
  default = "latest"
}

target "default" {
  name   = service
  matrix = { service = ["api", "worker"] }
  target = service
  tags   = ["${IMAGE}/${service}:${TAG}"]
}
