package jwks_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/jwks"
)

func ExampleNewVerifier() {
	ctx := context.Background()

	// A stand-in for the identity provider.
	key, _ := authn.GenerateKey("ES256")
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		public, _ := key.Public().JWK()
		fmt.Fprintf(w, `{"keys":[%s]}`, public)
	}))
	defer provider.Close()
	signer, _ := authn.NewSigner(key, authn.WithIssuer(provider.URL), authn.WithAudience("leaves"))
	token, _ := signer.Sign(ctx, authn.Claims{Subject: "42", Custom: map[string]any{"groups": []string{"leader"}}})

	verifier, err := jwks.NewVerifier(ctx, []jwks.Provider{{
		Issuer:       provider.URL,
		Audience:     "leaves",
		KeysURL:      provider.URL + "/keys", // leave it out to use discovery
		TokenOptions: []authn.Option{authn.WithRolesClaim("groups")},
	}})
	if err != nil {
		log.Print(err)
		return
	}
	defer verifier.Close()

	// An app gives the verifier to guard.New, which makes this call.
	result, err := verifier.Authenticate(ctx, authn.Credentials{Access: token})
	fmt.Println(result.Principal.Subject(), result.Principal.Roles(), err)
	// Output: 42 [leader] <nil>
}
