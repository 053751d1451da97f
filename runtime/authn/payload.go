package authn

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jwtguard/jwtguard/internal/claims"
)

// maxSeconds is in the year 5138. A time past it was written in milliseconds.
const maxSeconds = 1e11

var errOverflow = fmt.Errorf("%w: it holds a number too large for a float64; the issuer must write that as a string", ErrTokenInvalid)

// standardClaims holds the top-level claims with a fixed meaning, so that one
// pass over the payload finds them all.
type standardClaims struct {
	all                                         claims.Value
	iss, sub, aud, exp, nbf, sid, cbh, authTime claims.Value
	role, roles, scope, scp, permissions        claims.Value
}

func (s *standardClaims) slot(name string) *claims.Value {
	switch name {
	case "iss":
		return &s.iss
	case "sub":
		return &s.sub
	case "aud":
		return &s.aud
	case "exp":
		return &s.exp
	case "nbf":
		return &s.nbf
	case "sid":
		return &s.sid
	case "cbh":
		return &s.cbh
	case "auth_time":
		return &s.authTime
	case "role":
		return &s.role
	case "roles":
		return &s.roles
	case "scope":
		return &s.scope
	case "scp":
		return &s.scp
	case "permissions":
		return &s.permissions
	}
	return nil
}

func (s *standardClaims) at(path claims.Path) claims.Value {
	if slot := s.slot(path[0]); slot != nil {
		return slot.At(path[1:])
	}
	return s.all.At(path)
}

// readPrincipal fills standard too, for the checks that only a verifier makes.
func (c *config) readPrincipal(payload string, standard *standardClaims) (*Principal, error) {
	all, err := claims.ParseObject(payload, c.maxDepth)
	if errors.Is(err, claims.ErrTooDeep) {
		return nil, fmt.Errorf("%w (authn.WithMaxClaimDepth raises it)",
			ErrTokenInvalid.WithMessage(fmt.Sprintf("The token's claims are nested past the limit of %d levels.", c.maxDepth)))
	}
	if err != nil {
		return nil, fmt.Errorf("%w: the payload is %w", ErrTokenInvalid, err)
	}
	if c.jsonSubject {
		all = unfoldSubject(all, c.maxDepth)
	}
	standard.all = all
	for name, value := range all.Members {
		if value.Overflows() {
			return nil, errOverflow
		}
		if slot := standard.slot(name); slot != nil {
			*slot = value
		}
	}

	p := &Principal{claims: all}
	if p.expiresAt, err = seconds("exp", standard.exp); err != nil {
		return nil, err
	}
	if standard.exp != "" && p.expiresAt == 0 {
		return nil, fmt.Errorf("%w: exp is 0; the issuer must set it to the expiry, in seconds since 1970", ErrTokenInvalid)
	}
	if p.notBefore, err = seconds("nbf", standard.nbf); err != nil {
		return nil, err
	}
	// An unreadable auth_time is no proof of a recent login, but the token stands.
	p.authTime, _ = seconds("auth_time", standard.authTime)
	p.sessionID = identifier(standard.sid)
	if p.binding = Binding(identifier(standard.cbh)); p.binding == "" && standard.cbh != "" {
		return nil, fmt.Errorf("%w: the cbh claim is reserved for client binding, and this one is not a binding", ErrTokenInvalid)
	}
	for _, path := range c.subjectPaths {
		if p.subject = identifier(standard.at(path)); p.subject != "" {
			break
		}
	}
	p.roles = standard.appendNames(p.fewRoles[:0], c.rolePaths, false)
	if len(p.roles) == 0 {
		p.roles = nil
	}
	for i, role := range p.roles {
		p.roles[i] = strings.TrimPrefix(role, c.rolePrefix)
	}
	p.scopes = standard.appendNames(nil, c.scopePaths, true)
	p.permissions = standard.appendNames(nil, c.permissionPaths, false)
	return p, nil
}

// appendNames gathers the strings and numbers found at paths.
func (s *standardClaims) appendNames(names []string, paths []claims.Path, spaceSeparated bool) []string {
	for _, path := range paths {
		value := s.at(path)
		if value == "" {
			continue
		}
		separator := ","
		if spaceSeparated && value.IsString() {
			separator = " "
		}
		names = slices.Grow(names, min(strings.Count(string(value), separator)+1, 64))
		if separator == " " {
			for name := range strings.SplitSeq(identifier(value), " ") {
				if name != "" {
					names = append(names, name)
				}
			}
			continue
		}
		for item := range value.Items {
			if name := identifier(item); name != "" {
				names = append(names, name)
			}
		}
	}
	return names
}

func identifier(v claims.Value) string {
	if !v.IsString() && !v.IsNumber() {
		return ""
	}
	text, _ := v.Text()
	return text
}

// seconds reads a time claim and drops its fraction, as golang-jwt does.
func seconds(name string, v claims.Value) (int64, error) {
	if v == "" {
		return 0, nil
	}
	if n, err := strconv.Atoi(string(v)); err == nil && n >= 0 && int64(n) < maxSeconds {
		return int64(n), nil // the usual case, and much quicker
	}
	n, err := strconv.ParseFloat(string(v), 64)
	if !v.IsNumber() || err != nil || n < 0 || n >= maxSeconds {
		return 0, fmt.Errorf("%w: %s is not a time; the issuer must write a number of seconds since 1970, not milliseconds or text",
			ErrTokenInvalid, name)
	}
	return int64(n), nil
}

// unfoldSubject turns a "sub" string that holds a JSON object into that object.
// The object stays under "sub", so it cannot supply exp, iss or aud.
func unfoldSubject(all claims.Value, maxDepth int) claims.Value {
	text, _ := all.At(claims.Path{"sub"}).Text()
	user, err := claims.ParseObject(text, maxDepth-1)
	if err != nil {
		return all
	}
	var members []string
	for name, value := range all.Members {
		if name == "sub" {
			value = user
		}
		quoted, _ := json.Marshal(name) // a string always marshals
		members = append(members, string(quoted)+":"+string(value))
	}
	return claims.Value("{" + strings.Join(members, ",") + "}")
}
