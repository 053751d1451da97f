package policy

import (
	"context"
	"fmt"
	"time"

	"github.com/jwtguard/jwtguard/internal/rule"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

// Request is what a rule is judged on.
type Request struct {
	Principal *authn.Principal
	// Params gives the path parameters, as a *gin.Context does. It may be nil.
	Params interface{ Param(name string) string }
	// Now replaces time.Now if it is not nil.
	Now func() time.Time
}

// Check returns nil if r admits the caller. Otherwise the error wraps
// authn.ErrForbidden, authn.ErrLoginStale if a new login would be enough,
// authn.ErrTokenMissing for a guest, or the error of an if= function.
func (r *Rule) Check(ctx context.Context, request Request) error {
	if err := r.unfit(request); err != nil {
		return err
	}
	verdict, err := r.expr.Decide(ctx, &rule.Input{Principal: request.Principal, Params: request.Params, Now: request.Now})
	if err != nil {
		return err
	}
	return r.refusal(verdict)
}

// MayAdmit is [Rule.Check] for a gateway, which cannot call if= functions. It
// refuses only when the service would give that same refusal whatever they say.
func (r *Rule) MayAdmit(request Request) error {
	if err := r.unfit(request); err != nil {
		return err
	}
	low, high := r.expr.Bounds(&rule.Input{Principal: request.Principal, Params: request.Params, Now: request.Now})
	if low != high {
		return nil
	}
	return r.refusal(low)
}

func (r *Rule) unfit(request Request) error {
	if r.err == nil && request.Principal == nil {
		return fmt.Errorf("%w: no rule admits a guest", authn.ErrTokenMissing)
	}
	return r.err
}

func (r *Rule) refusal(verdict rule.Verdict) error {
	switch verdict {
	case rule.Allow:
		return nil
	case rule.Stale:
		return fmt.Errorf("%w: auth_time is missing or too old for %s", authn.ErrLoginStale, r.String())
	}
	return fmt.Errorf("%w: the caller does not meet %s", authn.ErrForbidden, r.String())
}
