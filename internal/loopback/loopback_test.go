package loopback

import (
	"net/url"
	"testing"
)

func TestNames(t *testing.T) {
	for host, want := range map[string]bool{
		"localhost": true, "LOCALHOST:80": true, "127.0.0.1:8080": true, "[::1]:1": true,
		"": false, "localhost.example.test": false, "127.0.0.1.example.test": false, "192.0.2.1": false, "0.0.0.0": false,
	} {
		if got := Names(&url.URL{Host: host}); got != want {
			t.Errorf("%q: got %t", host, got)
		}
	}
}
