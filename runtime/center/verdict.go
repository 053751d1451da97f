package center

import (
	"encoding/json"
	"net/netip"
	"time"
	"unicode/utf8"

	"github.com/jwtguard/jwtguard/runtime/authn"
)

// verifyVersion is that of /verify's question and verdict. Either may gain
// members within a version.
const verifyVersion = 1

// question is the body of POST /verify.
type question struct {
	Version int    `json:"version"`
	Access  string `json:"access_token,omitempty"`
	Refresh string `json:"refresh_token,omitempty"`
	Client  traits `json:"client"`
}

// traits is an [authn.Client]. A header that is not UTF-8 goes in base64, because
// JSON text would change it and so break the binding.
type traits struct {
	IP           netip.Addr `json:"ip,omitzero"`
	UserAgent    string     `json:"user_agent,omitempty"`
	UserAgentRaw []byte     `json:"user_agent_base64,omitempty"`
	DeviceID     string     `json:"device_id,omitempty"`
	DeviceIDRaw  []byte     `json:"device_id_base64,omitempty"`
}

func questionOf(creds authn.Credentials) question {
	split := func(header string) (string, []byte) {
		if utf8.ValidString(header) {
			return header, nil
		}
		return "", []byte(header)
	}
	t := traits{IP: creds.Client.IP}
	t.UserAgent, t.UserAgentRaw = split(creds.Client.UserAgent)
	t.DeviceID, t.DeviceIDRaw = split(creds.Client.DeviceID)
	return question{Version: verifyVersion, Access: creds.Access, Refresh: creds.Refresh, Client: t}
}

func (q question) credentials() authn.Credentials {
	t := q.Client
	return authn.Credentials{Access: q.Access, Refresh: q.Refresh, Client: authn.Client{
		IP: t.IP, UserAgent: t.UserAgent + string(t.UserAgentRaw), DeviceID: t.DeviceID + string(t.DeviceIDRaw),
	}}
}

// verdict is the center's word on the user's tokens. A refusal of the calling
// service has no version, which tells the two apart.
type verdict struct {
	Version int             `json:"version"`
	Code    authn.Code      `json:"code"`
	Message string          `json:"message,omitempty"`
	User    *userView       `json:"user,omitempty"`
	Claims  json.RawMessage `json:"claims,omitempty"`
	// ValidFor is the time until the access token expires, past which the verdict must not be reused.
	ValidFor millis   `json:"valid_for_ms,omitempty"`
	Renewed  *renewal `json:"renewed,omitempty"`
}

// codeOK is the code of every answer that is not a refusal.
const codeOK authn.Code = "ok"

type millis int64

func millisOf(d time.Duration) millis    { return millis(max(d.Milliseconds(), 0)) }
func (m millis) duration() time.Duration { return time.Duration(m) * time.Millisecond }

type renewal struct {
	Access    string `json:"access_token"`
	Refresh   string `json:"refresh_token,omitempty"`
	ExpiresIn millis `json:"expires_in_ms"`
	KeepFor   millis `json:"keep_for_ms"`
}

func renewalOf(t *authn.Tokens) *renewal {
	if t == nil {
		return nil
	}
	return &renewal{t.Access, t.Refresh, millisOf(t.ExpiresIn), millisOf(t.KeepFor)}
}

func (r *renewal) tokens() *authn.Tokens {
	if r == nil {
		return nil
	}
	return &authn.Tokens{Access: r.Access, Refresh: r.Refresh, ExpiresIn: r.ExpiresIn.duration(), KeepFor: r.KeepFor.duration()}
}

// userView is a principal as clients and services are shown it. Its lists are never null.
type userView struct {
	Subject     string   `json:"subject"`
	Roles       []string `json:"roles"`
	Scopes      []string `json:"scopes"`
	Permissions []string `json:"permissions"`
}

func viewOf(p *authn.Principal) *userView {
	return &userView{p.Subject(), append([]string{}, p.Roles()...), append([]string{}, p.Scopes()...), append([]string{}, p.Permissions()...)}
}

// principalOf reads claims that the center has verified, and whose depth it has limited.
func principalOf(claims []byte) (*authn.Principal, error) {
	return authn.NewPrincipal(claims, authn.WithMaxClaimDepth(10000))
}
