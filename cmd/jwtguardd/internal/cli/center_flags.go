package cli

import (
	"flag"
	"log/slog"
	"time"

	"github.com/jwtguard/jwtguard/internal/password"
	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/center"
	"github.com/jwtguard/jwtguard/runtime/session"
)

type sessionFlags struct {
	renewal                                *string
	traits                                 authn.Traits
	logMismatch                            *bool
	audiences                              *list
	accessTTL, refreshTTL, idleTTL, maxTTL *time.Duration
	grace, leeway, cache                   *time.Duration
	perUser, capacity                      *int
	tokenBytes, tokenCache                 *int
}

func declareSessionFlags(flags *flag.FlagSet) *sessionFlags {
	f := &sessionFlags{
		renewal:     choiceFlag(flags, "renewal", "how new sessions are renewed", string(session.Pair), string(session.Sliding)),
		traits:      authn.TraitUserAgent,
		logMismatch: flags.Bool("insecure-log-mismatch", false, "log what -bind would refuse and let it pass, so that a stolen token works"),
		audiences:   listFlag(flags, "audience", "`name`s to write as each token's aud"),
		accessTTL:   durationFlag(flags, "access-ttl", 30*time.Minute, time.Second, "`time` that a pair's access token lasts"),
		refreshTTL:  durationFlag(flags, "refresh-ttl", time.Hour, time.Second, "`time` that a refresh token lasts"),
		idleTTL:     durationFlag(flags, "idle-ttl", 2*time.Hour, time.Second, "`time` that an idle sliding session lasts"),
		maxTTL:      durationFlag(flags, "max-ttl", 24*time.Hour, time.Second, "`time` after a login that no renewal passes"),
		grace:       durationFlag(flags, "grace", 30*time.Second, 0, "`time` for which a replaced refresh token yields the same pair"),
		leeway:      durationFlag(flags, "leeway", 30*time.Second, 0, "`time` by which a pair's tokens may be late"),
		cache:       durationFlag(flags, "session-cache", 0, 0, "`time`, at most 1s, to trust what Redis said of a session (default off)"),
		perUser:     countFlag(flags, "max-user-sessions", 0, 0, "`number` of sessions that one user may have, the oldest ending first (default no cap)"),
		capacity:    countFlag(flags, "max-sessions", 100_000, 1, "`number` of sessions kept in memory, without -redis or in -session-cache"),
		tokenBytes:  countFlag(flags, "max-token-bytes", 64<<10, 1024, "`size` of the largest token"),
		tokenCache:  countFlag(flags, "token-cache-mib", 64, 0, "`size` of the cache of verified tokens; 1 MiB holds about 700"),
	}
	flags.Func("bind", "client `traits` that a session is tied to: some of ua,ip,net,device, or none (default ua)", func(text string) (err error) {
		f.traits, err = authn.ParseTraits(text)
		return err
	})
	return f
}

func (f *sessionFlags) check() error {
	switch {
	case session.Renewal(*f.renewal) == session.Pair && *f.refreshTTL < *f.accessTTL:
		return usagef("-refresh-ttl (%s) is shorter than -access-ttl (%s), so nothing could be renewed; raise it, or lower the other", *f.refreshTTL, *f.accessTTL)
	case *f.cache > time.Second:
		return usagef("-session-cache may be 1s at most")
	}
	return nil
}

func (f *sessionFlags) options(log *slog.Logger, timeout time.Duration) []session.Option {
	options := []session.Option{
		session.WithStore(session.NewMemoryStore(*f.capacity)), session.WithTimeout(timeout),
		session.WithRenewal(session.Renewal(*f.renewal)), session.WithBinding(f.traits), session.WithMaxSessions(*f.perUser),
		session.WithAccessTTL(*f.accessTTL), session.WithRefreshTTL(*f.refreshTTL), session.WithIdleTTL(*f.idleTTL), session.WithMaxTTL(*f.maxTTL),
		session.WithGrace(*f.grace), session.WithLeeway(*f.leeway),
		session.WithTokenOptions(authn.WithMaxTokenBytes(*f.tokenBytes), authn.WithCacheBytes(*f.tokenCache<<20)),
	}
	if len(*f.audiences) > 0 {
		options = append(options, session.WithTokenOptions(authn.WithAudience(*f.audiences...)))
	}
	if *f.logMismatch {
		options = append(options, session.InsecureLogBindingMismatch(log))
	}
	if *f.cache > 0 {
		options = append(options, session.WithLocalCache(*f.cache, *f.capacity))
	}
	return options
}

// passwordLimits are shared by the center and the commands that set a password,
// so that those store nothing which the center would refuse.
type passwordLimits struct {
	bytes, argon2KiB, bcryptCost *int
}

func passwordLimitFlags(flags *flag.FlagSet) passwordLimits {
	return passwordLimits{
		bytes:      countFlag(flags, "max-password-bytes", password.MaxBytes, 1, "`size` of the longest password"),
		argon2KiB:  countFlag(flags, "max-argon2-kib", password.MaxArgon2KiB, 19<<10, "`size` of the memory that a stored argon2id hash may ask for"),
		bcryptCost: countFlag(flags, "max-bcrypt-cost", password.MaxBcryptCost, 4, "highest `cost` of a stored bcrypt hash"),
	}
}

func limitFlags(flags *flag.FlagSet) func() center.Limits {
	var (
		passwords = passwordLimitFlags(flags)
		body      = countFlag(flags, "max-body-bytes", 256<<10, 1024, "`size` of a request's body")
		hashers   = countFlag(flags, "hashers", 0, 0, "`number` of logins that hash at once (default half the CPUs, from 2 to 8)")
		queue     = countFlag(flags, "hash-queue", 256, 1, "`number` of logins that may wait for a hasher")
		window    = durationFlag(flags, "failure-window", 15*time.Minute, time.Second, "`time` for which failed logins are counted")
		failures  = countFlag(flags, "failures", 10, 1, "`number` of failed logins at one account from one address")
		address   = countFlag(flags, "address-failures", 100, 1, "`number` of failed logins from one address")
		account   = countFlag(flags, "account-failures", 50, 1, "`number` of failed logins at one account after which each address gets one try")
		counters  = countFlag(flags, "max-counters", 200_000, 100, "`number` of counts of failed logins kept in memory, without -redis")
		timeout   = durationFlag(flags, "store-timeout", 2*time.Second, time.Millisecond, "`time` for one call to Redis or the user database")
	)
	return func() center.Limits {
		return center.Limits{
			BodyBytes: *body, PasswordBytes: *passwords.bytes, Argon2KiB: *passwords.argon2KiB, BcryptCost: *passwords.bcryptCost,
			Hashers: *hashers, HashQueue: *queue, Timeout: *timeout,
			Window: *window, Failures: *failures, AddressFailures: *address, AccountFailures: *account, Counters: *counters,
		}
	}
}
