// Package authn signs and verifies JSON Web Tokens, and defines the seam between
// a guard and whatever decides who is calling.
//
// A [Verifier] needs only keys. The key decides the algorithm, never the token:
//
//	verifier, err := authn.NewVerifier(authn.HS256(secret))
//	verifier, err := authn.NewVerifier(authn.RS256(publicPEM), authn.WithAudience("leaves"))
//
// A [Signer] issues tokens from a secret or a private key. A verified token
// becomes an immutable [Principal].
//
// [Authenticator] is the seam: credentials in, a principal out. A Verifier is
// one; so are the session manager and the auth center's client.
//
// Every refusal wraps a [Code], which is what the client is told. The error's
// own text is for the operator: it gives the cause and never quotes a token.
package authn
