package cli

// commands is in the order of the help text.
func commands() []command {
	return []command{
		{name: "gateway", args: "-data DIR -center URL -service-key FILE -upstream [PREFIX=]URL...", summary: "run the gateway, which checks tokens in front of services", setup: setupGateway},
		{name: "key list", args: "-data DIR", summary: "show the signing keys and what each is doing", setup: setupKeyList},
		{name: "key rotate", args: "-data DIR", summary: "sign with the next key; nobody is signed out", setup: setupKeyRotate},
		{name: "key withdraw", args: "-data DIR", takes: "-all | ID...", summary: "stop trusting a leaked key at once", setup: setupKeyWithdraw},
		{name: "version", summary: "print the version", setup: setupVersion},
	}
}
