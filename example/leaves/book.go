package leaves

import (
	"net/http"
	"slices"
	"strconv"
	"sync"
)

const (
	annualDays = 25
	maxLeaves  = 1000
)

var kinds = []string{"annual", "sick", "unpaid"}

// Leave is one request for time off.
type Leave struct {
	ID         string `json:"id"`
	User       string `json:"user"`
	Kind       string `json:"kind"`
	Days       int    `json:"days"`
	ApprovedBy string `json:"approved_by,omitempty"` // empty while it is pending
}

// problem is a fault that the caller can mend.
type problem struct {
	status        int
	code, message string
}

var (
	malformed  = &problem{http.StatusBadRequest, "bad_request", `Send "kind" (annual, sick or unpaid) and "days" (1 to 25), as JSON or a form.`}
	notFound   = &problem{http.StatusNotFound, "not_found", "There is no leave request with this id."}
	noDaysLeft = &problem{http.StatusConflict, "no_days_left", "That is more annual leave than you have left. Ask for less, or withdraw a request."}
	full       = &problem{http.StatusConflict, "full", "The demo holds as many requests as it can. Withdraw one."}
)

// book stands in for a database.
type book struct {
	mu     sync.Mutex
	leaves []Leave
	lastID int
}

func (b *book) add(user, kind string, days int) (Leave, *problem) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case !slices.Contains(kinds, kind) || days < 1 || days > annualDays:
		return Leave{}, malformed
	case kind == "annual" && days > b.daysLeft(user):
		return Leave{}, noDaysLeft
	case len(b.leaves) >= maxLeaves:
		return Leave{}, full
	}
	b.lastID++
	leave := Leave{ID: strconv.Itoa(b.lastID), User: user, Kind: kind, Days: days}
	b.leaves = append(b.leaves, leave)
	return leave, nil
}

func (b *book) approve(id, by string) (Leave, *problem) {
	b.mu.Lock()
	defer b.mu.Unlock()
	i := b.index(id)
	if i < 0 {
		return Leave{}, notFound
	}
	b.leaves[i].ApprovedBy = by
	return b.leaves[i], nil
}

func (b *book) remove(id string) (Leave, *problem) {
	b.mu.Lock()
	defer b.mu.Unlock()
	i := b.index(id)
	if i < 0 {
		return Leave{}, notFound
	}
	leave := b.leaves[i]
	b.leaves = slices.Delete(b.leaves, i, i+1)
	return leave, nil
}

func (b *book) find(id string) (Leave, bool) {
	if found := b.list(func(l Leave) bool { return l.ID == id }); len(found) > 0 {
		return found[0], true
	}
	return Leave{}, false
}

func (b *book) list(keep func(Leave) bool) []Leave {
	b.mu.Lock()
	defer b.mu.Unlock()
	kept := []Leave{}
	for _, leave := range b.leaves {
		if keep(leave) {
			kept = append(kept, leave)
		}
	}
	return kept
}

// away returns the users who have approved leave.
func (b *book) away() []string {
	users := []string{}
	for _, leave := range b.list(func(l Leave) bool { return l.ApprovedBy != "" }) {
		users = append(users, leave.User)
	}
	slices.Sort(users)
	return slices.Compact(users)
}

func (b *book) balance(user string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.daysLeft(user)
}

// daysLeft counts pending requests too. The caller holds the lock, as for index.
func (b *book) daysLeft(user string) int {
	left := annualDays
	for _, leave := range b.leaves {
		if leave.User == user && leave.Kind == "annual" {
			left -= leave.Days
		}
	}
	return left
}

func (b *book) index(id string) int {
	return slices.IndexFunc(b.leaves, func(l Leave) bool { return l.ID == id })
}
