package guard_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/runtime/guard"
	"github.com/jwtguard/jwtguard/runtime/policy"
)

func Example() {
	router := gin.New()
	g := guard.New(verifier) // from authn.NewVerifier
	g.On(router).Check(policy.Role("leader")).POST("/leaves/:id/approve", func(c *gin.Context) {
		c.String(http.StatusOK, "approved by %s", guard.From(c).Subject())
	})

	for _, token := range []string{leader, staff} {
		request := httptest.NewRequest(http.MethodPost, "/leaves/1/approve", nil)
		request.Header.Set("Authorization", "Bearer "+token)
		response := httptest.NewRecorder()
		router.ServeHTTP(response, request)
		fmt.Println(response.Code, response.Body)
	}
	// Output:
	// 200 approved by lead
	// 403 {"code":"forbidden","message":"You are not allowed to do this."}
}

func ExampleWithRefusal() {
	router := gin.New()
	g := guard.New(verifier,
		guard.WithTokenSources(guard.FromHeader("X-Token", "")),
		guard.WithRefusal(func(c *gin.Context, r guard.Refusal) {
			c.JSON(http.StatusOK, gin.H{"errno": r.Status, "reason": r.Code})
		}))
	g.On(router).Check().GET("/me", whoami)

	response := httptest.NewRecorder()
	router.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/me", nil))
	fmt.Println(response.Code, response.Body)
	// Output: 200 {"errno":401,"reason":"token_missing"}
}
