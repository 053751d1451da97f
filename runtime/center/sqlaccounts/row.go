package sqlaccounts

import (
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/jwtguard/jwtguard/internal/password"
	"github.com/jwtguard/jwtguard/runtime/center"
	"github.com/jwtguard/jwtguard/runtime/session"
)

const selectAccounts = `SELECT username, subject, password_hash, roles, scopes, permissions, claims, disabled, stamp, stamped_at FROM jwtguard_accounts `

func scan(into func(...any) error) (center.Account, error) {
	var a center.Account
	var documents [4]string
	var stampedAt int64
	err := into(&a.Username, &a.Subject, &a.PasswordHash, &documents[0], &documents[1], &documents[2], &documents[3], &a.Disabled, &a.Stamp, &stampedAt)
	if errors.Is(err, sql.ErrNoRows) {
		err = session.ErrUserGone
	}
	if err != nil {
		return center.Account{}, err
	}
	a.StampedAt = time.UnixMilli(stampedAt)
	for i, target := range []any{&a.Roles, &a.Scopes, &a.Permissions, &a.Claims} {
		decoder := json.NewDecoder(strings.NewReader(documents[i]))
		decoder.UseNumber() // a float would round a large id
		if err := decoder.Decode(target); err != nil {
			return center.Account{}, fmt.Errorf("account %q has bad JSON in its roles, scopes, permissions or claims; mend its row: %w", a.Username, err)
		}
	}
	return a, nil
}

// values checks an account, and returns it in the order of the table's columns.
func values(a center.Account) ([]any, error) {
	if err := check(a); err != nil {
		return nil, err
	}
	cost, err := costOf(a.PasswordHash)
	if err != nil {
		return nil, err
	}
	if a.Claims == nil {
		a.Claims = map[string]any{}
	}
	row := []any{a.Username, a.Subject, a.PasswordHash, cost}
	for _, value := range []any{append([]string{}, a.Roles...), append([]string{}, a.Scopes...), append([]string{}, a.Permissions...), a.Claims} {
		document, err := json.Marshal(value)
		if err != nil {
			return nil, fmt.Errorf("the claims must marshal to JSON: %w", err)
		}
		row = append(row, string(document))
	}
	return append(row, a.Disabled, a.Stamp, a.StampedAt.UnixMilli()), nil
}

func costOf(hash string) (string, error) {
	if hash == "" {
		return "", nil
	}
	parsed, err := password.Parse(hash)
	return parsed.String(), err
}

const maxNameBytes = 256

// reservedClaims are written by the center, or come from an account's other fields.
var reservedClaims = strings.Fields("iss sub aud exp nbf iat jti sid cbh auth_time arv role roles scope scp permissions")

// check refuses what would be stored, only to fail at login.
func check(a center.Account) error {
	for _, name := range slices.Concat([]string{a.Username, a.Subject}, a.Roles, a.Scopes, a.Permissions) {
		if name == "" || len(name) > maxNameBytes || !utf8.ValidString(name) || name != strings.TrimSpace(name) || strings.ContainsFunc(name, unicode.IsControl) {
			return fmt.Errorf("%.300q cannot be a name: write 1 to %d bytes of UTF-8, with no control character and no space at either end", name, maxNameBytes)
		}
	}
	if strings.Contains(a.Subject, "/") || a.Subject == "." || a.Subject == ".." {
		return fmt.Errorf("subject %q would not fit one segment of a URL path, as kick-out needs; give the account another subject", a.Subject)
	}
	for _, scope := range a.Scopes {
		if strings.Contains(scope, " ") {
			return fmt.Errorf("scope %q has a space and would be read as several; list each by itself", scope)
		}
	}
	for _, name := range reservedClaims {
		if _, ok := a.Claims[name]; ok {
			return fmt.Errorf("claim %q is one that the center writes; rename it, or set it as a role, scope or permission", name)
		}
	}
	return nil
}
