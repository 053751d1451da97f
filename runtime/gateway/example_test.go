package gateway_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/gateway"
	"github.com/jwtguard/jwtguard/runtime/guard"
)

func Example() {
	gatewayKey, err := authn.GenerateKey("ES256")
	if err != nil {
		log.Fatal(err)
	}

	// The service needs only the gateway's public key, and its own prefix there.
	assertions, err := gateway.NewVerifier(gatewayKey.Public(), "/hr")
	if err != nil {
		log.Fatal(err)
	}
	router, g := gin.New(), guard.New(assertions)
	g.On(router).Check().GET("/hr/me", func(c *gin.Context) { c.String(http.StatusOK, "hello, "+guard.From(c).Subject()) })
	service := httptest.NewServer(router)
	defer service.Close()

	// The gateway takes any authenticator; the center's client is the usual one.
	tokenKey := authn.HS256([]byte("a secret of thirty-two bytes, or more"))
	tokens, _ := authn.NewVerifier(tokenKey)
	edge, err := gateway.New(tokens, gatewayKey, []gateway.Upstream{{Prefix: "/hr", URL: service.URL}})
	if err == nil {
		err = edge.SetPolicy(gateway.Policy{Manifest: g.Manifest()})
	}
	if err != nil {
		fmt.Println(err)
		return
	}

	signer, _ := authn.NewSigner(tokenKey)
	token, _ := signer.Sign(context.Background(), authn.Claims{Subject: "42"})
	request := httptest.NewRequest("GET", "/hr/me", nil)
	request.Header.Set("Authorization", "Bearer "+token)

	through, around := httptest.NewRecorder(), httptest.NewRecorder()
	edge.ServeHTTP(through, request)
	router.ServeHTTP(around, request)
	fmt.Println("through the gateway:", through.Code, through.Body)
	fmt.Println("around it:", around.Code)
	// Output:
	// through the gateway: 200 hello, 42
	// around it: 401
}
