// Package remote checks the settings by which one server reaches another. Its
// errors never quote them, since they may hold a secret.
package remote

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
)

// CheckBaseURL accepts an HTTP URL to which a path can be added. Its error
// continues a sentence that names the setting.
func CheckBaseURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || !strings.HasPrefix(text, "http://") && !strings.HasPrefix(text, "https://") ||
		u.Hostname() == "" || strings.ContainsAny(text, "?#@") {
		return errors.New("must be like https://auth.example.com or http://127.0.0.1:8081/auth, with no user, password or query")
	}
	return nil
}

// CheckServiceKey accepts a key that is long enough and fits a header.
func CheckServiceKey(key []byte) error {
	const least = 32
	if len(key) < least {
		return fmt.Errorf("the service key has %d bytes and needs %d; make one with `openssl rand -base64 32`", len(key), least)
	}
	if bytes.ContainsFunc(key, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return errors.New("the service key must be printable ASCII with no space or line break; load its file with authn.ReadSecretFile")
	}
	return nil
}

var (
	password      = regexp.MustCompile(`^\w+://[^/?#@]*:[^/?#]*@|(^|[\s?&])(ssl)?password\s*=`)
	splitPassword = regexp.MustCompile(`^\w+://[^/?#]*:[^/?#]*([/#][^?]*|\?[^=]*)@`)
)

// HasPassword reports whether a URL, or a DSN of keywords, seems to hold a password.
func HasPassword(dsn string) bool { return password.MatchString(dsn) || SplitsPassword(dsn) }

// SplitsPassword reports whether an unescaped character in a URL's password has
// ended the host early, so that errors would show the rest as a path.
func SplitsPassword(dsn string) bool { return splitPassword.MatchString(dsn) }
