package shop;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

@SpringBootApplication
@RestController
public class Shop {
  @GetMapping("/")
  String home() {
    return "Shop, revision 0";
  }

  public static void main(String[] args) {
    SpringApplication.run(Shop.class, args);
  }
}
