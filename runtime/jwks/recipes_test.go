package jwks_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/oauth2-proxy/mockoidc"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/jwks"
)

var quiet = jwks.WithLogger(slog.New(slog.DiscardHandler))

// recipe is one of docs/providers.md, with the issuer as a path on a local server.
type recipe struct {
	provider  jwks.Provider
	kid, typ  string
	members   map[string]any // changes to the published key
	claims    string
	lookalike string // a token of the same issuer and key that must not pass
}

var recipes = map[string]recipe{
	"Keycloak": {
		provider: jwks.Provider{Issuer: "/realms/acme", Audience: "leaves.api", TokenOptions: []authn.Option{
			authn.WithRolesClaim("realm_access.roles", `resource_access."leaves.api".roles`),
			authn.RequireClaim("typ", "Bearer"),
		}},
		claims: `{"typ":"Bearer","aud":["leaves.api","account"],"scope":"openid leaves:read","realm_access":{"roles":["staff"]},
			"resource_access":{"leaves.api":{"roles":["leader"]},"other":{"roles":["admin"]}},"groups":["` + strings.Repeat("g", 22<<10) + `"]}`,
		lookalike: `{"typ":"ID","aud":"leaves.api"}`,
	},
	"Auth0": {
		provider: jwks.Provider{Issuer: "/auth0/", Audience: "https://leaves.example.com", TokenOptions: []authn.Option{
			authn.WithRolesClaim(`"https://leaves.example.com/roles"`),
		}},
		typ: "at+jwt",
		claims: `{"aud":["https://leaves.example.com","https://acme.example.test/userinfo"],"scope":"openid leaves:read",
			"permissions":["leave:approve"],"https://leaves.example.com/roles":["staff","leader"]}`,
		lookalike: `{"aud":"the-client-id"}`,
	},
	"Entra ID": {
		provider: jwks.Provider{Issuer: "/TENANT_ID/v2.0", Audience: "API_CLIENT_ID", TokenOptions: []authn.Option{
			authn.WithSubjectClaim("oid"),
			authn.WithRolesClaim("roles", "groups"),
		}},
		members:   map[string]any{"alg": nil, "x5t": "thumbprint", "x5c": []string{"AAAA"}},
		claims:    `{"aud":"API_CLIENT_ID","sub":"pairwise","oid":"42","roles":["staff"],"groups":["leader"],"scp":"leaves:read other"}`,
		lookalike: `{"aud":"API_CLIENT_ID","iss":"https://login.example.test/OTHER_TENANT/v2.0"}`,
	},
	"Cognito": {
		provider: jwks.Provider{Issuer: "/POOL_ID", Audience: "APP_CLIENT_ID", AudienceClaim: "client_id", TokenOptions: []authn.Option{
			authn.RequireClaim("token_use", "access"),
			authn.WithRolesClaim(`"cognito:groups"`),
		}},
		kid:       "ab+c/d=",
		claims:    `{"client_id":"APP_CLIENT_ID","token_use":"access","cognito:groups":["staff","leader"],"scope":"leaves:read"}`,
		lookalike: `{"client_id":"OTHER_CLIENT","token_use":"access"}`,
	},
	"Okta": {
		provider: jwks.Provider{Issuer: "/oauth2/default", Audience: "api://default", TokenOptions: []authn.Option{
			authn.WithSubjectClaim("uid", "sub"),
			authn.WithRolesClaim("groups"),
		}},
		claims:    `{"aud":"api://default","sub":"staff@example.test","uid":"42","groups":["staff","leader"],"scp":["openid","leaves:read"]}`,
		lookalike: `{"aud":"the-client-id"}`,
	},
	"Spring": {
		provider: jwks.Provider{Issuer: "/spring", Audience: "leaves", TokenOptions: []authn.Option{
			authn.WithRolesClaim("authorities"),
			authn.WithRolePrefix("ROLE_"),
		}},
		claims:    `{"aud":"leaves","authorities":["ROLE_staff","ROLE_leader"],"scope":["leaves:read"]}`,
		lookalike: `{"authorities":["ROLE_leader"]}`,
	},
	"ASP.NET": {
		provider: jwks.Provider{Issuer: "/aspnet", Audience: "leaves", TokenOptions: []authn.Option{
			authn.WithSubjectClaim("sub", "nameid", `"http://schemas.xmlsoap.org/ws/2005/05/identity/claims/nameidentifier"`),
			authn.WithRolesClaim("role", `"http://schemas.microsoft.com/ws/2008/06/identity/claims/role"`),
		}},
		claims: `{"aud":"leaves","sub":null,"http://schemas.xmlsoap.org/ws/2005/05/identity/claims/nameidentifier":"42",
			"role":"staff","http://schemas.microsoft.com/ws/2008/06/identity/claims/role":["leader"],"scope":["leaves:read"]}`,
		lookalike: `{"aud":"payroll"}`,
	},
}

func TestRecipes(t *testing.T) {
	private := must(rsa.GenerateKey(rand.Reader, 2048))
	key := authn.RS256(x509.MarshalPKCS1PrivateKey(private))
	encryption := jwk(rsaKey().WithID("enc"), map[string]any{"use": "enc", "alg": "RSA-OAEP"})
	for name, r := range recipes {
		t.Run(name, func(t *testing.T) {
			mux, kid := http.NewServeMux(), "k"+r.kid
			server := httptest.NewTLSServer(mux)
			defer server.Close()
			mux.HandleFunc(strings.TrimSuffix(r.provider.Issuer, "/")+"/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
				fmt.Fprintf(w, `{"issuer":%q,"jwks_uri":"%s/keys"}`, r.provider.Issuer, server.URL)
			})
			mux.HandleFunc("/keys", func(w http.ResponseWriter, _ *http.Request) {
				fmt.Fprint(w, setOf(encryption, jwk(key.WithID(kid), r.members)))
			})
			r.provider.Issuer = server.URL + r.provider.Issuer
			v := must(jwks.NewVerifier(t.Context(), []jwks.Provider{r.provider}, jwks.WithHTTPClient(server.Client()), quiet))
			defer v.Close()

			mint := func(text string) string {
				claims := jwt.MapClaims{"iss": r.provider.Issuer, "sub": "42", "exp": time.Now().Add(time.Hour).Unix()}
				if err := json.Unmarshal([]byte(text), &claims); err != nil {
					t.Fatal(err)
				}
				token := jwt.NewWithClaims(jwt.SigningMethodRS256, claims)
				if token.Header["kid"] = kid; r.typ != "" {
					token.Header["typ"] = r.typ
				}
				return must(token.SignedString(private))
			}
			p := must(v.Authenticate(t.Context(), authn.Credentials{Access: mint(r.claims)})).Principal
			if p.Subject() != "42" || !slices.Equal(p.Roles(), []string{"staff", "leader"}) || !p.HasScope("leaves:read") ||
				p.HasPermission("leave:approve") != (name == "Auth0") {
				t.Errorf("subject %q, roles %q, scopes %q, permissions %q", p.Subject(), p.Roles(), p.Scopes(), p.Permissions())
			}
			expect(t, v, mint(r.lookalike), authn.ErrTokenInvalid)
		})
	}
}

func TestTokenFromAnOIDCServersCodeFlow(t *testing.T) {
	server := must(mockoidc.Run())
	defer server.Server.Close()
	server.QueueUser(&mockoidc.MockUser{Subject: "leader"})
	grant := url.Values{
		"client_id": {server.ClientID}, "response_type": {"code"}, "scope": {"openid"}, "state": {"state"},
		"redirect_uri": {server.Addr() + "/callback"},
	}
	callback, err := http.Get(server.AuthorizationEndpoint() + "?" + grant.Encode())
	if err != nil {
		t.Fatal(err)
	}
	defer callback.Body.Close()
	answer, err := http.PostForm(server.TokenEndpoint(), url.Values{
		"client_id": {server.ClientID}, "client_secret": {server.ClientSecret},
		"grant_type": {"authorization_code"}, "code": {callback.Request.URL.Query().Get("code")},
	})
	if err != nil {
		t.Fatal(err)
	}
	defer answer.Body.Close()
	var tokens struct {
		Access string `json:"access_token"`
	}
	if err := json.NewDecoder(answer.Body).Decode(&tokens); err != nil {
		t.Fatal(err)
	}

	v := must(jwks.NewVerifier(t.Context(), []jwks.Provider{{Issuer: server.Issuer(), Audience: server.ClientID}}, quiet))
	defer v.Close()
	if result, err := v.Authenticate(t.Context(), authn.Credentials{Access: tokens.Access}); err != nil || result.Principal.Subject() != "leader" {
		t.Errorf("got %q, %v", result.Principal.Subject(), err)
	}
	other := must(jwks.NewVerifier(t.Context(), []jwks.Provider{{Issuer: server.Issuer(), Audience: "another-client"}}, quiet))
	defer other.Close()
	expect(t, other, tokens.Access, authn.ErrTokenInvalid)
}
