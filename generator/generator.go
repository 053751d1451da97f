// Package generator turns //jwt: directives into Gin wiring.
package generator

import (
	"context"
	"errors"
)

// Generate reads the packages and returns their output. It writes nothing.
func Generate(_ context.Context, _ Config) (Result, error) {
	return Result{}, errors.New("the generator's stages are not there yet")
}
