variable "IMAGE" {}

target "default" {
  matrix = { service = ["accounts", "billing", "catalog", "orders", "search", "shipping"] }
  name   = service
  args   = { SERVICE = service, BUILDKIT_POOL_ROUTE = "shop/${service}" }
  tags   = ["${IMAGE}/${service}"]
}
