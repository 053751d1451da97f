package authn

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/MicahParks/jwkset"
	"github.com/golang-jwt/jwt/v5"

	"github.com/jwtguard/jwtguard/internal/textfile"
)

// ParseKey reads one public key, private key or certificate as PEM or DER, or
// any one key as JWK. The algorithm is the JWK's "alg" or else the usual one for
// the key: RS256, ES256, ES384, ES512, EdDSA or HS256. For another, such as PS256
// with a PEM file, use the function of that name.
//
// Weakness is not judged here but where the key is used; see [Key.Err].
func ParseKey(data []byte) (*Key, error) {
	key := parseKey(nil, data)
	if key.err != nil {
		return nil, fmt.Errorf("authn: reading the key: %w", key.err)
	}
	return key, nil
}

// JWK returns the key as a JSON Web Key, with its secret or private half if it
// has one. To publish a key, call [Key.Public] first.
func (k *Key) JWK() ([]byte, error) {
	if k == nil || k.method == nil || k.err != nil {
		return nil, fmt.Errorf("authn: %w", k.Err())
	}
	material := k.signingMaterial()
	if material == nil {
		material = k.public
	}
	jwk, err := jwkset.NewJWKFromKey(material, jwkset.JWKOptions{
		Marshal:  jwkset.JWKMarshalOptions{Private: true},
		Metadata: jwkset.JWKMetadataOptions{ALG: jwkset.ALG(k.Algorithm()), KID: k.id, USE: jwkset.UseSig},
	})
	if err != nil {
		return nil, fmt.Errorf("authn: writing the %s: %w", k, err)
	}
	return json.Marshal(jwk.Marshal())
}

// parseKey takes the algorithm from the data if method is nil.
func parseKey(method jwt.SigningMethod, data []byte) *Key {
	if material, err := parseDER(data); err == nil {
		return asymmetricKey(method, material)
	}
	var key *Key
	text, err := textfile.Decode(data)
	switch text = bytes.TrimSpace(text); {
	case err != nil:
		err = fmt.Errorf("it is not DER, and %w", err)
	case len(text) == 0:
		err = errors.New("the key is empty; check the variable or file that it comes from")
	case text[0] == '{':
		key, err = parseJWK(method, text)
	default:
		key, err = parsePEM(method, text)
	}
	if err != nil {
		return &Key{method: method, err: err}
	}
	return key
}

func parsePEM(method jwt.SigningMethod, text []byte) (*Key, error) {
	// Keys pasted into YAML or Go source are often indented.
	var flush []byte
	for line := range bytes.Lines(text) {
		flush = append(append(flush, bytes.TrimSpace(line)...), '\n')
	}
	var key *Key
	for block, rest := pem.Decode(flush); block != nil; block, rest = pem.Decode(rest) {
		switch {
		case block.Type == "EC PARAMETERS", key != nil && block.Type == "CERTIFICATE":
			continue // openssl's preamble, or the rest of a chain
		case strings.Contains(block.Type, "ENCRYPTED") || block.Headers["DEK-Info"] != "":
			return nil, errors.New("the PEM key is encrypted; decrypt it with `openssl pkey -in FILE`")
		case key != nil:
			return nil, errors.New("the PEM text holds more than one key; load each by itself into an authn.KeySet")
		}
		material, err := parseDER(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("the PEM block %.40q is %w", block.Type, err)
		}
		key = asymmetricKey(method, material)
	}
	switch {
	case key != nil:
		return key, nil
	case bytes.Contains(text, []byte(`-----\n`)):
		return nil, errors.New(`the PEM text has \n written out; replace each with a real line break`)
	}
	return nil, errors.New("found no PEM block or JWK; expected text from -----BEGIN to -----END, or a JSON object " +
		"(pass the file's content, not its name; a shared secret goes to authn.HS256)")
}

// parseDER returns a public or a private key.
func parseDER(der []byte) (crypto.PublicKey, error) {
	if key, err := x509.ParsePKIXPublicKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParsePKCS1PublicKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key, nil
	}
	if certificate, err := x509.ParseCertificate(der); err == nil {
		return certificate.PublicKey, nil
	}
	return nil, errors.New("not a PKIX, PKCS #1, PKCS #8 or SEC 1 key, nor a certificate; convert it with `openssl pkey`")
}

func parseJWK(method jwt.SigningMethod, text []byte) (*Key, error) {
	var fields jwkset.JWKMarshal
	if json.Unmarshal(text, &fields) != nil {
		return nil, errors.New("the JWK is not well-formed JSON with the members of RFC 7517")
	}
	signs := func(op jwkset.KEYOPS) bool { return op == jwkset.KeyOpsSign || op == jwkset.KeyOpsVerify }
	switch {
	case fields.KTY == "":
		return nil, errors.New(`the JSON has no "kty", so it is not one JWK; for a key set use package jwks`)
	case fields.USE != "" && fields.USE != jwkset.UseSig, len(fields.KEYOPS) > 0 && !slices.ContainsFunc(fields.KEYOPS, signs):
		return nil, errors.New(`the JWK's "use" or "key_ops" does not allow signatures; pick the issuer's signing key`)
	}
	if fields.ALG != "" {
		named, err := methodNamed(string(fields.ALG))
		if err != nil {
			return nil, err
		}
		if method != nil && method != named {
			return nil, fmt.Errorf("the JWK is for %s; load it with authn.ParseKey", named.Alg())
		}
		method = named
	}
	// Certificates add nothing to a key that is trusted already, and issuers get their details wrong.
	fields.X5C, fields.X5U, fields.X5T, fields.X5TS256, fields.KEYOPS, fields.ALG = nil, "", "", "", nil, ""
	jwk, err := jwkset.NewJWKFromMarshal(fields, jwkset.JWKMarshalOptions{Private: true}, jwkset.JWKValidateOptions{})
	if err != nil {
		return nil, err
	}
	secret, isSecret := jwk.Key().([]byte)
	if !isSecret {
		return asymmetricKey(method, jwk.Key()).WithID(fields.KID), nil
	}
	if method == nil {
		method = jwt.SigningMethodHS256
	}
	mac, ok := method.(*jwt.SigningMethodHMAC)
	if !ok {
		return nil, fmt.Errorf("the JWK is a shared secret, which %s cannot use", method.Alg())
	}
	return secretKey(mac, secret).Verbatim().WithID(fields.KID), nil
}
