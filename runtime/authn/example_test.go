package authn_test

import (
	"context"
	"fmt"
	"log"

	"github.com/jwtguard/jwtguard/runtime/authn"
)

func Example() {
	ctx := context.Background()
	key, err := authn.GenerateKey("ES256")
	if err != nil {
		log.Fatal(err)
	}
	signer, err := authn.NewSigner(key, authn.WithAudience("leaves"))
	if err != nil {
		log.Fatal(err)
	}
	token, err := signer.Sign(ctx, authn.Claims{Subject: "42", Roles: []string{"leader"}, Custom: map[string]any{"team": "ops"}})
	if err != nil {
		log.Fatal(err)
	}

	// The service needs only the public key.
	verifier, err := authn.NewVerifier(key.Public(), authn.WithAudience("leaves"))
	if err != nil {
		log.Fatal(err)
	}
	p, err := verifier.Verify(ctx, token)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(p.Subject(), p.HasRole("leader"), p.Claim("team"))
	// Output: 42 true ops
}

func ExampleWithRolesClaim() {
	claims := `{"UserId": 9007199254740993, "access": {"my.app": ["ROLE_ADMIN"]}}`
	p, err := authn.NewPrincipal([]byte(claims),
		authn.WithSubjectClaim("UserId"),
		authn.WithRolesClaim(`access."my.app"`),
		authn.WithRolePrefix("ROLE_"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(p.Subject(), p.Roles())
	// Output: 9007199254740993 [ADMIN]
}

func ExampleBind() {
	binding, err := authn.Bind(authn.TraitUserAgent, authn.Client{UserAgent: "Firefox"})
	if err != nil {
		log.Fatal(err)
	}
	// Issued as Claims.Binding, it is checked by every verifier.
	fmt.Println(binding.Check(authn.Client{UserAgent: "Firefox"}))
	fmt.Println(authn.CodeOf(binding.Check(authn.Client{UserAgent: "curl"})))
	// Output:
	// <nil>
	// client_mismatch
}
