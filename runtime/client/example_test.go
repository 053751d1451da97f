package client_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/jwtguard/jwtguard/runtime/client"
)

func ExampleTransport() {
	// A stand-in for a guarded service that finds the access token expired.
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Access-Token", "access-2")
		w.Header().Set("X-Refresh-Token", "refresh-2")
	}))
	defer service.Close()

	transport, err := client.NewTransport(service.URL, client.WithOnChange(func(tokens client.Tokens) {
		fmt.Println("save", tokens.Access, tokens.Refresh)
	}))
	if err != nil {
		log.Print(err)
		return
	}
	transport.SetTokens(client.Tokens{Access: "access-1", Refresh: "refresh-1"}) // or transport.Login

	response, err := (&http.Client{Transport: transport}).Get(service.URL + "/api/leaves")
	if err != nil {
		log.Print(err)
		return
	}
	defer response.Body.Close()
	// Output:
	// save access-1 refresh-1
	// save access-2 refresh-2
}
