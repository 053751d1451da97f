// Package password makes argon2id hashes, and checks passwords against those and bcrypt's.
package password

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/bcrypt"
)

// The default limits.
const (
	MaxBytes      = 1024
	MaxArgon2KiB  = 128 << 10
	MaxBcryptCost = 14
)

const (
	saltBytes, sumBytes = 16, 32
	// bcryptBytes is how much of a password bcrypt reads.
	bcryptBytes = 72
	// passesAtLimit is how many passes a hash may make over the most memory allowed.
	passesAtLimit = 4
)

// Cost is an algorithm with its parameters. Hashes of equal cost take equal work.
type Cost struct {
	bcrypt      int // zero for argon2id
	kib, passes uint32
	lanes       uint8
}

// Current is the cost of new hashes: 19 MiB, two passes and one lane.
func Current() Cost { return Cost{kib: 19 << 10, passes: 2, lanes: 1} }

// String is the start of a hash of this cost.
func (c Cost) String() string {
	if c.bcrypt != 0 {
		return fmt.Sprintf("$2a$%02d$", c.bcrypt)
	}
	return fmt.Sprintf("$argon2id$v=19$m=%d,t=%d,p=%d$", c.kib, c.passes, c.lanes)
}

func (c Cost) work() uint64 { return uint64(c.kib) * uint64(c.passes) }

// Within returns an error if a hash of this cost could exhaust the machine.
func (c Cost) Within(maxArgon2KiB, maxBcryptCost int) error {
	switch {
	case c.bcrypt > maxBcryptCost:
		return fmt.Errorf("the hash has bcrypt cost %d, past the limit of %d", c.bcrypt, maxBcryptCost)
	case uint64(c.kib) > uint64(maxArgon2KiB) || c.work() > passesAtLimit*uint64(maxArgon2KiB):
		return fmt.Errorf("the hash makes %d argon2 passes over %d KiB, past the limit of %d over %d KiB", c.passes, c.kib, passesAtLimit, maxArgon2KiB)
	}
	return nil
}

// Hash is a stored hash that has been parsed.
type Hash struct {
	Cost
	salt, sum []byte // of argon2id
	text      string // of bcrypt
}

var encoding = base64.RawStdEncoding

// New returns the argon2id hash of password, in the PHC string format.
func New(password string) string {
	c, salt := Current(), make([]byte, saltBytes)
	_, _ = rand.Read(salt) // it never fails
	sum := argon2.IDKey([]byte(password), salt, c.passes, c.kib, c.lanes, sumBytes)
	return c.String() + encoding.EncodeToString(salt) + "$" + encoding.EncodeToString(sum)
}

// The braces are Spring Security's.
var (
	bcryptForm = regexp.MustCompile(`^(?:\{bcrypt\})?(\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z0-9]{53})$`)
	argon2Form = regexp.MustCompile(`^(?:\{argon2[^}]{0,32}\})?\$argon2id\$v=19\$m=(\d{1,9}),t=([1-9]\d{0,3}),p=([1-9]\d?)\$([+/A-Za-z0-9]{11,86})\$([+/A-Za-z0-9]{22,171})$`)

	errForm = errors.New("the hash is neither argon2id ($argon2id$v=19$...) nor bcrypt ($2a$, $2b$ or $2y$, with or without {bcrypt})")
)

// Parse reads a hash. Its error shows nothing of the text.
func Parse(text string) (Hash, error) {
	number := func(digits string) int {
		n, _ := strconv.Atoi(digits) // the forms allow only a few digits
		return n
	}
	if m := bcryptForm.FindStringSubmatch(text); m != nil {
		return Hash{Cost: Cost{bcrypt: number(m[2])}, text: m[1]}, nil
	}
	m := argon2Form.FindStringSubmatch(text)
	if m == nil {
		return Hash{}, errForm
	}
	cost := Cost{kib: uint32(number(m[1])), passes: uint32(number(m[2])), lanes: uint8(number(m[3]))}
	salt, saltErr := encoding.DecodeString(m[4])
	sum, sumErr := encoding.DecodeString(m[5])
	if saltErr != nil || sumErr != nil || cost.kib < 8*uint32(cost.lanes) {
		return Hash{}, errForm
	}
	return Hash{Cost: cost, salt: salt, sum: sum}, nil
}

// Decoy returns a hash of this cost that no known password matches.
func (c Cost) Decoy() Hash {
	if c.bcrypt != 0 {
		return Hash{Cost: c, text: c.String() + strings.Repeat(".", 53)}
	}
	return Hash{Cost: c, salt: make([]byte, saltBytes), sum: make([]byte, sumBytes)}
}

// Matches does the hash's whole work, whatever the password. Against bcrypt only
// the first 72 bytes count, as they did in the system that made the hash.
func (h Hash) Matches(password string) bool {
	if h.bcrypt == 0 {
		sum := argon2.IDKey([]byte(password), h.salt, h.passes, h.kib, h.lanes, uint32(len(h.sum)))
		return subtle.ConstantTimeCompare(sum, h.sum) == 1
	}
	err := bcrypt.CompareHashAndPassword([]byte(h.text), []byte(password[:min(len(password), bcryptBytes)]))
	// bcrypt repeats the password with NULs between, so "ab\x00ab" would pass for "ab".
	return err == nil && !strings.Contains(password, "\x00")
}

// Upgradable reports whether the hash, which password has matched, should be
// replaced by a new one. A long password's bcrypt hash stays: its tail has not
// been checked, and a typo there would become the password.
func (h Hash) Upgradable(password string) bool {
	if h.bcrypt != 0 {
		return len(password) < bcryptBytes
	}
	return h.work() < Current().work()
}
