// The tests' stand-in for programs that are written on BuildKit's Go library.
//
//	library-client build [flags] NAME=VALUE...  builds the current directory, with these frontend options
//	library-client marshal SCRIPT               prints a definition that runs SCRIPT, with the context at /src
//	library-client frontend                     a frontend that takes no build argument but VERSION
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"strings"

	"github.com/moby/buildkit/client"
	"github.com/moby/buildkit/client/llb"
	gateway "github.com/moby/buildkit/frontend/gateway/client"
	"github.com/moby/buildkit/frontend/gateway/grpcclient"
	"github.com/moby/buildkit/util/progress/progressui"
	"github.com/tonistiigi/fsutil"
	"golang.org/x/sync/errgroup"
)

func main() {
	ctx := context.Background()
	err := errors.New("the commands are build, marshal and frontend")
	switch os.Args[1] {
	case "build":
		err = build(ctx, os.Args[2:])
	case "marshal":
		var definition *llb.Definition
		if definition, err = running(ctx, os.Args[2]); err == nil {
			err = llb.WriteTo(definition, os.Stdout)
		}
	case "frontend":
		err = grpcclient.RunFromEnvironment(ctx, strictFrontend)
	}
	if err != nil {
		log.SetFlags(0)
		log.Fatal(err)
	}
}

// The result is what the script leaves in /out. It is given the secret `build`, if the client has one.
func running(ctx context.Context, script string) (*llb.Definition, error) {
	step := llb.Image("busybox").Run(
		llb.Args([]string{"sh", "-c", script}),
		llb.AddMount("/src", llb.Local("context"), llb.Readonly),
		llb.AddSecret("/run/secrets/build", llb.SecretID("build"), llb.SecretOptional),
	)
	return step.AddMount("/out", llb.Scratch()).Marshal(ctx)
}

func build(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("build", flag.ExitOnError)
	address := flags.String("addr", "", "")
	ca, cert, key := flags.String("ca", "", ""), flags.String("cert", "", ""), flags.String("key", "", "")
	output := flags.String("output", "", "a directory")
	style := flags.String("style", "", "solve, definition, gateway or reading")
	flags.Parse(args)
	options := map[string]string{}
	for _, option := range flags.Args() {
		name, value, _ := strings.Cut(option, "=")
		options[name] = value
	}

	daemon, err := client.New(ctx, *address, client.WithServerConfig("127.0.0.1", *ca), client.WithCredentials(*cert, *key))
	if err != nil {
		return err
	}
	here, err := fsutil.NewFS(".")
	if err != nil {
		return err
	}
	solve := client.SolveOpt{
		LocalMounts: map[string]fsutil.FS{"context": here, "dockerfile": here},
		Exports:     []client.ExportEntry{{Type: client.ExporterLocal, OutputDir: *output}},
	}
	display, err := progressui.NewDisplay(os.Stderr, progressui.PlainMode)
	if err != nil {
		return err
	}

	progress := make(chan *client.SolveStatus)
	var group errgroup.Group
	group.Go(func() error {
		_, err := display.UpdateFrom(ctx, progress)
		return err
	})
	group.Go(func() error { return send(ctx, daemon, *style, solve, options, progress) })
	return group.Wait()
}

func send(ctx context.Context, daemon *client.Client, style string, solve client.SolveOpt, options map[string]string, progress chan *client.SolveStatus) (err error) {
	switch style {
	case "solve":
		solve.Frontend, solve.FrontendAttrs = "dockerfile.v0", maps.Clone(options)
		_, err = daemon.Solve(ctx, nil, solve, progress)
	case "definition":
		var definition *llb.Definition
		if definition, err = running(ctx, options["script"]); err != nil {
			log.Fatal(err)
		}
		solve.FrontendAttrs = maps.Clone(options)
		_, err = daemon.Solve(ctx, definition, solve, progress)
	default:
		// Only the gateway hears the options. With "reading", the program looks into the result before it returns that.
		_, err = daemon.Build(ctx, solve, "", func(ctx context.Context, c gateway.Client) (*gateway.Result, error) {
			result, err := c.Solve(ctx, gateway.SolveRequest{Frontend: "dockerfile.v0", FrontendOpt: options, Evaluate: style == "reading"})
			if err == nil && style == "reading" && result.Ref != nil {
				_, err = result.Ref.ReadDir(ctx, gateway.ReadDirRequest{Path: "/"})
			}
			return result, err
		}, progress)
	}
	return err
}

func strictFrontend(ctx context.Context, c gateway.Client) (*gateway.Result, error) {
	options := c.BuildOpts().Opts
	for option := range options {
		if name, isArgument := strings.CutPrefix(option, "build-arg:"); isArgument && name != "VERSION" {
			return nil, fmt.Errorf("unknown argument %s", name)
		}
	}
	definition, err := llb.Scratch().File(llb.Mkfile("/version", 0o644, []byte(options["build-arg:VERSION"]))).Marshal(ctx)
	if err != nil {
		return nil, err
	}
	return c.Solve(ctx, gateway.SolveRequest{Definition: definition.ToPB()})
}
