# docker buildx bake --push
# One run is one connection, so all of its targets share a builder, and the stages that they have in common.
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
