package policy_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/policy"
)

type params map[string]string

func (p params) Param(name string) string { return p[name] }

func request(claims string) policy.Request {
	p, err := authn.NewPrincipal([]byte(claims))
	if err != nil {
		panic(err)
	}
	return policy.Request{Principal: p, Params: params{"id": "7", "odd": "7.0"}, Now: func() time.Time { return time.Unix(10_000, 0) }}
}

func TestTerms(t *testing.T) {
	const forbidden, stale = authn.ErrForbidden, authn.ErrLoginStale
	for _, tc := range []struct {
		rule   policy.Rule
		text   string
		claims string
		want   authn.Code
	}{
		{policy.Rule{}, "", `{}`, ""},
		{policy.Role("a", "b"), "role=a,b", `{"role":"b"}`, ""},
		{policy.Role("a"), "role=a", `{"role":"A","scope":"a"}`, forbidden},
		{policy.All(policy.Role("a"), policy.Role("b")), "role=a role=b", `{"roles":["a"]}`, forbidden},
		{policy.All(policy.Role("a"), policy.Role("b")), "role=a role=b", `{"roles":["b","a"]}`, ""},
		{policy.Scope("r"), "scope=r", `{"scope":"w r"}`, ""},
		{policy.Perm("leave:approve"), "perm=leave:approve", `{"permissions":["leave:*"]}`, ""},
		{policy.Claim(`org."a.b"`, "3"), `claim.org."a.b"=3`, `{"org":{"a.b":[2,3]}}`, ""},
		{policy.Claim("vip", "true"), "claim.vip=true", `{"vip":false}`, forbidden},
		{policy.Owner("id"), "owner=:id", `{"sub":7}`, ""},
		{policy.Owner("id"), "owner=:id", `{"sub":"07"}`, forbidden},
		{policy.Owner("absent"), "owner=:absent", `{}`, forbidden},
		{policy.ClaimParam("t", "id"), "claim.t=:id", `{"t":[6,7]}`, ""},
		{policy.ClaimParam("t", "odd"), "claim.t=:odd", `{"t":7}`, forbidden},
		{policy.ClaimParam("t", "absent"), "claim.t=:absent", `{"t":""}`, forbidden},
		{policy.Fresh(time.Minute), "fresh=1m", `{"auth_time":9940}`, ""},
		{policy.Fresh(time.Minute), "fresh=1m", `{"auth_time":9939,"iat":10000}`, stale},
		{policy.Fresh(time.Minute), "fresh=1m", `{"iat":10000}`, stale},
		{policy.Fresh(time.Minute), "fresh=1m", `{"auth_time":9999000}`, stale},
		{policy.All(policy.Fresh(time.Minute), policy.Role("a")), "fresh=1m role=a", `{}`, forbidden},
		{policy.Any(policy.Role("a"), policy.Fresh(time.Minute)), "role=a or fresh=1m", `{}`, stale},
		{policy.All(policy.Any(policy.Role("a"), policy.Owner("id")), policy.Scope("s")), "(role=a or owner=:id) scope=s", `{"role":"a"}`, forbidden},
		{policy.Any(policy.Role("a"), policy.All()), "", `{}`, ""},
	} {
		parsed, err := policy.Parse(tc.text)
		if err != nil || tc.rule.String() != tc.text {
			t.Errorf("%q is written %q; parsing gives %v", tc.text, tc.rule, err)
		}
		for _, err := range []error{tc.rule.Check(t.Context(), request(tc.claims)), parsed.Check(t.Context(), request(tc.claims)), parsed.MayAdmit(request(tc.claims))} {
			if authn.CodeOf(err) != tc.want {
				t.Errorf("%q on %s: got %v, want %q", tc.text, tc.claims, err, tc.want)
			}
		}
		if err := tc.rule.Check(t.Context(), policy.Request{}); !errors.Is(err, authn.ErrTokenMissing) {
			t.Errorf("%q on a guest: got %v", tc.text, err)
		}
	}
}

func TestFunctionsRunOnlyWhenTheyMatter(t *testing.T) {
	var calls []string
	answer := func(name string, ok bool, err error) policy.Rule {
		return policy.If(name, func(context.Context, *authn.Principal) (bool, error) {
			calls = append(calls, name)
			return ok, err
		})
	}
	yes, no, broken := answer("Yes", true, nil), answer("No", false, nil), answer("Broken", true, errors.New("down"))
	has, lacks, old := policy.Role("a"), policy.Role("b"), policy.Fresh(time.Second)
	for _, tc := range []struct {
		rule          policy.Rule
		want, gateway authn.Code
		calls         []string
	}{
		{policy.All(yes, lacks), authn.ErrForbidden, authn.ErrForbidden, nil},
		{policy.Any(broken, has), "", "", nil},
		{policy.All(has, yes), "", "", []string{"Yes"}},
		{policy.All(no, yes), authn.ErrForbidden, "", []string{"No"}},
		{policy.Any(no, yes, broken), "", "", []string{"No", "Yes"}},
		{policy.Any(broken, yes), authn.ErrUnavailable, "", []string{"Broken"}},
		{policy.All(old, yes), authn.ErrLoginStale, "", []string{"Yes"}},
		{policy.All(old, no), authn.ErrForbidden, "", []string{"No"}},
	} {
		calls = nil
		r := request(`{"role":"a"}`)
		got, gateway := authn.CodeOf(tc.rule.Check(t.Context(), r)), authn.CodeOf(tc.rule.MayAdmit(r))
		if got != tc.want || gateway != tc.gateway || !slices.Equal(calls, tc.calls) {
			t.Errorf("%s: got %q, %q at a gateway, after calling %v", tc.rule, got, gateway, calls)
		}
	}
	parsed, _ := policy.Parse("if=Yes")
	if err := parsed.Check(t.Context(), request(`{}`)); authn.CodeOf(err) != authn.ErrUnavailable {
		t.Errorf("an if= with no function gave %v", err)
	}
}

func TestInvalidRulesAdmitNobody(t *testing.T) {
	misspelled, _ := policy.Parse("rol=a")
	for i, bad := range []policy.Rule{
		policy.Role(), policy.Scope(""), policy.Claim("a..b", "1"), policy.Claim("a"), policy.ClaimParam("", "id"),
		policy.Owner(":id"), policy.Fresh(0), policy.If("F", nil), policy.Any(), misspelled,
	} {
		r := policy.Any(policy.Rule{}, policy.All(bad))
		_, marshalErr := r.MarshalText()
		if r.Err() == nil || marshalErr == nil || r.Check(t.Context(), request(`{}`)) == nil || r.MayAdmit(request(`{}`)) == nil {
			t.Errorf("rule %d passes for valid", i)
		}
	}
}

func ExampleRule_Check() {
	rule := policy.Any(policy.Role("admin"), policy.All(policy.Role("leader"), policy.Claim("team", "ops")))
	caller, err := authn.NewPrincipal([]byte(`{"role": "leader", "team": "sales"}`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(rule.Check(context.Background(), policy.Request{Principal: caller}))
	// Output: forbidden: the caller does not meet role=admin or role=leader claim.team=ops
}
