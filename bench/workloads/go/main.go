package main

import (
	"net/http"
	"os"

	"github.com/go-chi/chi/v5"
	"github.com/jackc/pgx/v5"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.uber.org/zap"
)

func main() {
	log := zap.Must(zap.NewProduction())
	routes := chi.NewRouter()
	routes.Handle("/metrics", promhttp.Handler())
	routes.Get("/", func(w http.ResponseWriter, r *http.Request) {
		db, err := pgx.Connect(r.Context(), os.Getenv("DATABASE_URL"))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		defer db.Close(r.Context())
		w.Write([]byte("Shop, revision 0"))
	})
	log.Fatal("stopped", zap.Error(http.ListenAndServe(":8080", routes)))
}
