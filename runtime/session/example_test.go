package session_test

import (
	"context"
	"fmt"
	"log"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/session"
)

func Example() {
	ctx := context.Background()
	key, err := authn.GenerateKey("ES256")
	if err != nil {
		log.Fatal(err)
	}
	roles := map[string][]string{"42": {"leader"}}
	users := session.UsersFunc(func(_ context.Context, subject string) (session.User, error) {
		if _, found := roles[subject]; !found {
			return session.User{}, session.ErrUserGone
		}
		return session.User{Subject: subject, Roles: roles[subject]}, nil
	})
	sessions, err := session.NewManager(key, users) // an app gives this to guard.New
	if err != nil {
		log.Fatal(err)
	}

	login, err := sessions.Login(ctx, session.User{Subject: "42", Roles: roles["42"]}, authn.Client{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("login:", login.Principal.Roles(), login.Renewed.ExpiresIn)

	roles["42"] = []string{"staff"}
	renewal, err := sessions.Authenticate(ctx, authn.Credentials{Refresh: login.Renewed.Refresh})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("renewal:", renewal.Principal.Roles())

	creds := authn.Credentials{Access: renewal.Renewed.Access}
	if err := sessions.Logout(ctx, creds); err != nil {
		log.Fatal(err)
	}
	_, err = sessions.Authenticate(ctx, creds)
	fmt.Println("after logout:", authn.CodeOf(err))
	// Output:
	// login: [leader] 30m0s
	// renewal: [staff]
	// after logout: session_ended
}
