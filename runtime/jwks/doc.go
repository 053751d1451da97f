// Package jwks verifies tokens with keys that their issuer publishes, at a JWKS
// URL or through OpenID Connect discovery.
//
// [NewVerifier] accepts the tokens of one or several identity providers, each with
// its own keys, audience and claim paths. [NewSource] gives only the keys, for a
// verifier that is built elsewhere.
//
// Keys are refreshed in the background. A token that names an unknown key waits
// for one shared, rate-limited fetch, so the first token after a rotation passes
// and junk cannot flood the provider. During an outage the last good keys stay.
package jwks
