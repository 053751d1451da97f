package cli

// commands is in the order of the help text.
func commands() []command {
	return []command{
		{name: "center", args: "-data DIR", summary: "run the auth center, where users log in", setup: setupCenter},
		{name: "gateway", args: "-data DIR -center URL -service-key FILE -upstream [PREFIX=]URL...", summary: "run the gateway, which checks tokens in front of services", setup: setupGateway},
		{name: "user add", args: "-data DIR [-role R]...", takes: "NAME", summary: "add a user; the password is read from stdin", setup: setupUserAdd},
		{name: "user list", args: "-data DIR", summary: "show the users", setup: setupUserList},
		{name: "user set", args: "-data DIR [-role R]...", takes: "NAME", summary: "change a user's roles, scopes, permissions or claims", setup: setupUserSet},
		{name: "user passwd", args: "-data DIR", takes: "NAME", summary: "set a user's password from stdin, and end their sessions", setup: setupUserPasswd},
		{name: "user disable", args: "-data DIR", takes: "NAME", summary: "stop a user from logging in, and end their sessions", setup: setupUserDisabled(true)},
		{name: "user enable", args: "-data DIR", takes: "NAME", summary: "let a disabled user log in again", setup: setupUserDisabled(false)},
		{name: "user remove", args: "-data DIR", takes: "NAME", summary: "delete a user, and end their sessions", setup: setupUserRemove},
		{name: "key list", args: "-data DIR", summary: "show the signing keys and what each is doing", setup: setupKeyList},
		{name: "key rotate", args: "-data DIR", summary: "sign with the next key; nobody is signed out", setup: setupKeyRotate},
		{name: "key withdraw", args: "-data DIR", takes: "-all | ID...", summary: "stop trusting a leaked key at once", setup: setupKeyWithdraw},
		{name: "version", summary: "print the version", setup: setupVersion},
	}
}
