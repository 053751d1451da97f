package center_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/center"
	"github.com/jwtguard/jwtguard/runtime/guard"
	"github.com/jwtguard/jwtguard/runtime/policy"
	"github.com/jwtguard/jwtguard/runtime/session"
)

// An app mounts a center, and a second service has its tokens checked there.
func Example() {
	secret, serviceKey := []byte(rand.Text()+rand.Text()), []byte(rand.Text()+rand.Text())
	accounts, err := center.FixedAccounts(center.Account{
		User:         session.User{Subject: "leader", Roles: []string{"leader"}},
		PasswordHash: center.HashPassword("demo password"),
	})
	check(err)
	auth, err := center.New(authn.HS256(secret), accounts, center.WithServiceKeys(serviceKey))
	check(err)
	app := gin.New()
	auth.Mount(app.Group("/auth"))
	server := httptest.NewServer(app)
	defer server.Close()

	client, err := center.NewClient(server.URL+"/auth", serviceKey)
	check(err)
	service := gin.New()
	guard.New(client).On(service).Check(policy.Role("leader")).GET("/reports", func(c *gin.Context) {
		fmt.Println("a report for", guard.From(c).Subject())
	})

	response, err := http.PostForm(server.URL+"/auth/login", url.Values{"username": {"leader"}, "password": {"demo password"}})
	check(err)
	defer response.Body.Close()
	var login struct {
		AccessToken string `json:"access_token"`
	}
	check(json.NewDecoder(response.Body).Decode(&login))

	request := httptest.NewRequest(http.MethodGet, "/reports", nil)
	request.Header.Set("Authorization", "Bearer "+login.AccessToken)
	request.Header.Set("User-Agent", "Go-http-client/1.1") // the token is bound to the client that logged in
	service.ServeHTTP(httptest.NewRecorder(), request)
	// Output: a report for leader
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
