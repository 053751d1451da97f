package password

import (
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"
)

func parse(t *testing.T, text string) Hash {
	t.Helper()
	hash, err := Parse(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return hash
}

func bcryptOf(t *testing.T, password string) string {
	t.Helper()
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	if err != nil {
		t.Fatal(err)
	}
	return string(hash)
}

// reference is the Argon2 reference implementation's hash of "password".
const reference = "$argon2id$v=19$m=65536,t=2,p=1$c29tZXNhbHQ$CTFhFdXPJO1aFaMaO6Mm5c8y7cJHAph8ArZWb2GRPPc"

func TestEveryFormVerifies(t *testing.T) {
	fresh, old := New("password"), bcryptOf(t, "password")
	if !strings.HasPrefix(fresh, "$argon2id$v=19$m=19456,t=2,p=1$") || fresh == New("password") {
		t.Errorf("a new hash is %s", fresh)
	}
	for text, upgradable := range map[string]bool{
		fresh: false, reference: false, "{argon2@SpringSecurity_v5_8}" + fresh: false,
		old: true, "{bcrypt}" + old: true, "$2y" + old[3:]: true, "$2b" + old[3:]: true,
	} {
		hash := parse(t, text)
		if !hash.Matches("password") || hash.Matches("Password") || hash.Matches("password\x00password") {
			t.Errorf("%s matches the wrong passwords", text)
		}
		if hash.Upgradable("password") != upgradable {
			t.Errorf("%s: Upgradable is %t", text, !upgradable)
		}
	}
	if !parse(t, strings.Replace(reference, "65536", "4096", 1)).Upgradable("password") {
		t.Error("a weak argon2id hash is not upgradable")
	}
}

func TestADecoyGetsAsFarAsComparing(t *testing.T) {
	decoy := parse(t, bcryptOf(t, "password")).Decoy()
	if err := bcrypt.CompareHashAndPassword([]byte(decoy.text), []byte("password")); err != bcrypt.ErrMismatchedHashAndPassword { //nolint:errorlint // it is not wrapped
		t.Errorf("bcrypt did not do its work: %v", err)
	}
	if Current().Decoy().Matches("") {
		t.Error("a decoy matched")
	}
}

func TestMalformedAndCostlyHashesAreRefused(t *testing.T) {
	old := bcryptOf(t, "password")
	with := func(old, next string) string { return strings.Replace(reference, old, next, 1) }
	for _, text := range []string{
		"", "hunter2", "{noop}hunter2", old[:59], old + "\n", "$2x" + old[3:], "$2a$03" + old[6:], "$2a$32" + old[6:],
		with("argon2id", "argon2i"), with("v=19", "v=16"), with("t=2", "t=0"), with("p=1", "p=0"), with("p=1", "p=256"),
		with("65536", "7"), with("65536", "4294967297"), reference[:len(reference)-30], reference[:len(reference)-2],
	} {
		if _, err := Parse(text); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("Parse(%q): %v", text, err)
		}
	}
	for text, allowed := range map[string]bool{
		"$2a$14" + old[6:]: true, "$2a$15" + old[6:]: false,
		with("65536", "131072"): true, with("65536", "131073"): false, with("t=2", "t=8"): true, with("t=2", "t=9"): false,
	} {
		if err := parse(t, text).Within(MaxArgon2KiB, MaxBcryptCost); (err == nil) != allowed {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func FuzzMatches(f *testing.F) {
	f.Add("$argon2id$v=19$m=64,t=1,p=2$c29tZXNhbHQ$CTFhFdXPJO1aFaMaO6Mm5c8y7cJHAph8ArZWb2GRPPc", "password")
	f.Add("{bcrypt}$2a$04$"+strings.Repeat("a", 53), "password")
	f.Fuzz(func(t *testing.T, text, password string) {
		if hash, err := Parse(text); err == nil && hash.Within(256, 4) == nil && hash.Matches(password) {
			t.Errorf("%q matches %q by chance", password, text)
		}
	})
}
