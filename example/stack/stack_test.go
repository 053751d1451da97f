package main

import (
	"encoding/json"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/example/demo"
)

func TestTheStackServesTheExampleInEveryMode(t *testing.T) {
	gin.SetMode(gin.ReleaseMode)
	for _, s := range []settings{{mode: "verify", renewal: "pair"}, {mode: "pass", renewal: "sliding"}} {
		t.Run(s.mode, func(t *testing.T) {
			s.listen, s.accessTTL = "127.0.0.1:0", 30*time.Second
			st, err := start(s)
			if err != nil {
				t.Fatal(err)
			}
			defer st.close()
			token := login(t, st.gateway.url)
			around := map[string]int{"verify": http.StatusUnauthorized, "pass": http.StatusOK}[s.mode]
			for _, test := range []struct {
				url, token string
				want       int
			}{
				{st.gateway.url + "/", "", http.StatusOK},
				{st.gateway.url + "/api/kinds", "", http.StatusOK},
				{st.gateway.url + "/api/leaves", "", http.StatusUnauthorized},
				{st.gateway.url + "/api/leaves", token, http.StatusOK},
				{st.gateway.url + "/api/export", token, http.StatusForbidden},
				{st.service.url + "/api/leaves", token, around},
			} {
				if got := status(t, test.url, test.token); got != test.want {
					t.Errorf("%s: status %d, want %d", test.url, got, test.want)
				}
			}
		})
	}
}

func TestBadSettingsAreErrors(t *testing.T) {
	for _, s := range []settings{{"127.0.0.1:0", "check", "pair", time.Minute}, {"127.0.0.1:0", "pass", "rolling", time.Minute}, {"8080", "pass", "pair", time.Minute}} {
		if st, err := start(s); err == nil {
			st.close()
			t.Errorf("%+v started", s)
		}
	}
}

func login(t *testing.T, gatewayURL string) string {
	response, err := http.PostForm(gatewayURL+"/auth/login", url.Values{"username": {"staff"}, "password": {demo.Password}})
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	var answer struct {
		Token string `json:"access_token"`
	}
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil || answer.Token == "" {
		t.Fatalf("logging in: status %d, %v", response.StatusCode, err)
	}
	return answer.Token
}

func status(t *testing.T, url, token string) int {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode
}
