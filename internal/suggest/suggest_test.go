package suggest

import "testing"

func TestNearest(t *testing.T) {
	choices := []string{"leader", "loader", "admin", "组长", "hr"}
	for word, want := range map[string]string{"leeder": "leader", "ADMIN": "admin", "amdin": "admin", "组张": "组长", "it": "", "auditor": "", "": ""} {
		if got, ok := Nearest(word, choices); got != want || ok != (want != "") {
			t.Errorf("%q: got %q, %v; want %q", word, got, ok, want)
		}
	}
}
