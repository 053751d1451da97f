package center

import (
	"context"
	"fmt"
	"hash/maphash"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/jwtguard/jwtguard/internal/password"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

const maxQueueWait = 10 * time.Second

// hashQueue bounds the logins that hash, and those that wait to.
type hashQueue struct {
	hashing chan struct{}
	// Logins at one account from one address take turns. Each is counted as a failure
	// until it succeeds, so in parallel the right password could use up the tries.
	turns [256]chan struct{}
	seed  maphash.Seed

	mu        sync.Mutex
	free      int
	share     int // the places that one address may hold, so that it cannot shut out the rest
	byAddress map[string]int
}

func newHashQueue(l Limits) *hashQueue {
	q := &hashQueue{
		hashing: make(chan struct{}, l.Hashers), seed: maphash.MakeSeed(),
		free: l.Hashers + l.HashQueue, share: l.Hashers + l.HashQueue/2, byAddress: map[string]int{},
	}
	for i := range q.turns {
		q.turns[i] = make(chan struct{}, 1)
	}
	return q
}

var errBusy = authn.ErrUnavailable.WithMessage("Too many logins are waiting. Try again shortly.")

// admit lets a login in or refuses it at once. One that is let in must leave.
func (q *hashQueue) admit(address string) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.free == 0 || q.byAddress[address] == q.share {
		return fmt.Errorf("%w (the hash queue has %d free places, and this address holds %d)", errBusy, q.free, q.byAddress[address])
	}
	q.free--
	q.byAddress[address]++
	return nil
}

func (q *hashQueue) leave(address string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.free++
	if q.byAddress[address]--; q.byAddress[address] == 0 {
		delete(q.byAddress, address)
	}
}

// run calls work once it is the attempt's turn, and a hasher is free.
func (q *hashQueue) run(ctx context.Context, a attempt, work func() error) error {
	if err := q.admit(a.address); err != nil {
		return err
	}
	defer q.leave(a.address)
	ctx, cancel := context.WithTimeout(ctx, maxQueueWait)
	defer cancel()
	for _, gate := range []chan struct{}{q.turns[maphash.String(q.seed, a.both)%uint64(len(q.turns))], q.hashing} {
		select {
		case gate <- struct{}{}:
			defer func() { <-gate }()
		case <-ctx.Done():
			return fmt.Errorf("%w (waiting for a hasher: %w)", errBusy, ctx.Err())
		}
	}
	return work()
}

// maxCosts bounds the hashes that one failed login does.
const maxCosts = 8

// checker makes every failed login do the same work: one hash of each cost in use.
type checker struct {
	limits  Limits
	log     *slog.Logger
	matches func(password.Hash, string) bool

	mu      sync.Mutex
	learned []password.Cost
}

func newChecker(l Limits, log *slog.Logger) *checker {
	return &checker{limits: l, log: log, matches: password.Hash.Matches}
}

func (k *checker) parse(text string) (password.Hash, error) {
	hash, err := password.Parse(text)
	if err == nil {
		err = hash.Within(k.limits.Argon2KiB, k.limits.BcryptCost)
	}
	return hash, err
}

// costs returns the cost of new hashes and those of the samples.
func (k *checker) costs(samples []string) []password.Cost {
	costs := []password.Cost{password.Current()}
	for _, sample := range samples {
		if hash, err := k.parse(sample); err == nil {
			costs = addCost(costs, hash.Cost)
		}
	}
	return costs
}

// learn is costs for accounts that give no samples: it returns all that it has been shown.
func (k *checker) learn(stored string) []password.Cost {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, cost := range k.costs([]string{stored}) {
		k.learned = addCost(k.learned, cost)
	}
	return slices.Clone(k.learned)
}

func addCost(costs []password.Cost, cost password.Cost) []password.Cost {
	if len(costs) == maxCosts || slices.Contains(costs, cost) {
		return costs
	}
	return append(costs, cost)
}

// check reports whether the account, which may be the zero one, can log in with plain.
func (k *checker) check(ctx context.Context, account Account, plain string, costs []password.Cost) (password.Hash, bool) {
	hash, err := k.parse(account.PasswordHash)
	if err != nil && account.PasswordHash != "" {
		k.log.ErrorContext(ctx, "an account cannot log in; give it a new password, or raise the limit", "subject", account.Subject, "cause", err)
	}
	if err == nil && k.matches(hash, plain) && !account.Disabled {
		return hash, true
	}
	for _, cost := range costs {
		if err != nil || cost != hash.Cost {
			k.matches(cost.Decoy(), plain)
		}
	}
	return hash, false
}
