// Package rest serves collections of records as JSON.
package rest

import (
	"encoding/json"
	"log"
	"net/http"
	"slices"
	"sync"
)

type Record[T any] interface {
	Validate() error
	Matches(query string) bool
	Compare(other T) int
}

// Collect serves one collection, which it keeps in memory.
func Collect[T Record[T]](path string) {
	var lock sync.Mutex
	var records []T

	http.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) {
		lock.Lock()
		found := slices.Clone(records)
		lock.Unlock()
		found = slices.DeleteFunc(found, func(record T) bool { return !record.Matches(r.FormValue("q")) })
		slices.SortFunc(found, func(a, b T) int { return a.Compare(b) })
		json.NewEncoder(w).Encode(found)
	})

	http.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) {
		var record T
		err := json.NewDecoder(r.Body).Decode(&record)
		if err == nil {
			err = record.Validate()
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		lock.Lock()
		defer lock.Unlock()
		records = append(records, record)
		w.WriteHeader(http.StatusCreated)
	})
}

func Serve(version string) {
	log.Print(version)
	log.Fatal(http.ListenAndServe(":8080", nil))
}
