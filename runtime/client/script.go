package client

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"fmt"
	"net/http"
	"time"
)

//go:embed jwtguard.js
var script []byte

// ServeScript answers with the fetch wrapper, a JavaScript module with no
// dependencies. A bundler can take jwtguard.js from this package's folder instead.
func ServeScript(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(script)))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(script))
}
