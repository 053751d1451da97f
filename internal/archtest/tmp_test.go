package archtest

import (
	"encoding/json"
	"github.com/jwtguard/jwtguard/runtime/authn"
	"net/http"
	"testing"
)

func keysAt(t *testing.T, url string) authn.KeySource {
	r := must(http.Get(url))
	defer r.Body.Close()
	var s struct{ Keys []json.RawMessage }
	json.NewDecoder(r.Body).Decode(&s)
	return must(authn.ParseKey(s.Keys[0]))
}
