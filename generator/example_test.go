package generator_test

import (
	"context"
	"fmt"
	"log"
	"path/filepath"

	"github.com/jwtguard/jwtguard/generator"
)

func ExampleGenerate() {
	result, err := generator.Generate(context.Background(), generator.Config{Dir: "testdata/leaves"})
	if err != nil {
		log.Fatal(err)
	}
	for _, diagnostic := range result.Diagnostics {
		fmt.Println(diagnostic)
	}
	for _, file := range result.Files {
		fmt.Println(filepath.Base(file.Path), "is stale:", file.Stale())
	}
	for _, route := range result.Manifest.Routes {
		fmt.Println(route.Method, route.Path, route.Rule)
	}
	// Output:
	// jwtguard_gen.go is stale: true
	// POST /leaves/:id/approve role=leader,admin
}
