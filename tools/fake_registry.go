// Serves srfake on loopback and prints its URL. It ends when its input does, so it cannot outlive a test.
//
// The line "down" makes it answer 503, "up" undoes that, and "requests" changes nothing.
// Each line is answered with the number of requests so far.
package main

import (
	"bufio"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"sync/atomic"

	"github.com/twmb/franz-go/pkg/sr/srfake"
)

func main() {
	var options []srfake.Option
	if len(os.Args) > 1 {
		options = append(options, srfake.WithAuth(os.Args[1]))
	}
	registry := srfake.NewRegistry(options...).Handler()

	var down atomic.Bool
	var requests atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		if down.Load() {
			http.Error(w, "down", http.StatusServiceUnavailable)
			return
		}
		registry.ServeHTTP(w, r)
	}))
	fmt.Println(server.URL)

	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		if line := lines.Text(); line != "requests" {
			down.Store(line == "down")
		}
		fmt.Println(requests.Load())
	}
}
