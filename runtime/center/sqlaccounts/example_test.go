package sqlaccounts_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/jwtguard/jwtguard/runtime/center"
	"github.com/jwtguard/jwtguard/runtime/center/sqlaccounts"
)

func Example() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "accounts")
	check(err)
	defer os.RemoveAll(dir)

	table, err := sqlaccounts.Open(ctx, filepath.Join(dir, "users.db")) // give it to center.New
	check(err)
	defer table.Close()
	check(table.Add(ctx, center.Account{Username: "staff", PasswordHash: center.HashPassword("demo password")}))
	check(table.Update(ctx, "staff", func(a *center.Account) { a.Roles = append(a.Roles, "leader") }))

	account, err := table.ByUsername(ctx, "staff")
	check(err)
	fmt.Println(account.Subject, account.Roles)
	// Output: staff [leader]
}
