package authn_test

import (
	"bytes"
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"github.com/jwtguard/jwtguard/runtime/authn"
)

func client(ip, userAgent, device string) authn.Client {
	return authn.Client{IP: netip.MustParseAddr(ip), UserAgent: userAgent, DeviceID: device}
}

var owner = client("192.0.2.7", "browser", "d1")

func TestBindingTraits(t *testing.T) {
	v6 := client("2001:db8:0:1::7", "", "")
	for _, tc := range []struct {
		traits      string
		from, later authn.Client
		want        authn.Code
	}{
		{"ua", owner, client("198.51.100.1", "browser", ""), ""},
		{"ua", owner, client("192.0.2.7", "curl", "d1"), authn.ErrClientMismatch},
		{"ip", owner, client("::ffff:192.0.2.7", "", ""), ""},
		{"ip", owner, client("192.0.2.8", "browser", "d1"), authn.ErrClientMismatch},
		{"ip", owner, authn.Client{}, authn.ErrClientMismatch},
		{"net", owner, client("192.0.2.200", "", ""), ""},
		{"net", owner, client("192.0.3.7", "", ""), authn.ErrClientMismatch},
		{"net", v6, client("2001:db8:0:1:ffff::1", "", ""), ""},
		{"net", v6, client("2001:db8:0:2::7", "", ""), authn.ErrClientMismatch},
		{"device", owner, client("198.51.100.1", "", "d1"), ""},
		{"device", owner, client("192.0.2.7", "browser", ""), authn.ErrClientMismatch},
		{"ua,device", owner, client("192.0.2.7", "browserd", "1"), authn.ErrClientMismatch},
		{"none", owner, authn.Client{}, ""},
	} {
		t.Run(tc.traits, func(t *testing.T) {
			binding := must(authn.Bind(must(authn.ParseTraits(tc.traits)), tc.from))
			verifier, token := newVerifier(), sign(t, authn.HS256(secret), authn.Claims{Binding: binding}, atEpoch)
			// The owner's request puts the token in the cache.
			must(verifier.Authenticate(t.Context(), authn.Credentials{Access: token, Client: tc.from}))
			_, err := verifier.Authenticate(t.Context(), authn.Credentials{Access: token, Client: tc.later})
			wantCode(t, err, tc.want)
		})
	}
}

func TestBindingFaults(t *testing.T) {
	_, err := authn.Bind(authn.TraitDevice, authn.Client{})
	wantText(t, err, "X-Device-Id")
	_, err = authn.Bind(authn.TraitNetwork, authn.Client{})
	wantCode(t, err, authn.ErrBadRequest)
	_, err = authn.ParseTraits("ua,mac")
	wantText(t, err, `"mac"`)
	newer := "2" + must(authn.Bind(authn.TraitUserAgent, owner))[1:]
	wantText(t, newer.Check(owner), "newer jwtguard")
}

func TestRequiredAndLoggedBinding(t *testing.T) {
	token := sign(t, authn.HS256(secret), authn.Claims{Subject: "7", Binding: must(authn.Bind(authn.TraitUserAgent, owner))}, atEpoch)
	creds := authn.Credentials{Access: token, Client: owner}
	must(newVerifier(authn.RequireBinding(authn.TraitUserAgent)).Authenticate(t.Context(), creds))
	_, err := newVerifier(authn.RequireBinding(authn.TraitUserAgent|authn.TraitIP)).Authenticate(t.Context(), creds)
	wantText(t, err, "ua,ip is required")

	var log bytes.Buffer
	must(newVerifier(authn.InsecureLogBindingMismatch(slog.New(slog.NewTextHandler(&log, nil)))).Authenticate(t.Context(), authn.Credentials{Access: token}))
	if !strings.Contains(log.String(), "client_mismatch") || strings.Contains(log.String(), token) {
		t.Errorf("logged %q", &log)
	}
}
