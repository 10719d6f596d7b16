// Compiled against the packed package, and never run.
import { streamText } from "ai";
import { type Quota, SignInError, createClient } from "authai-relay";
import { createRelay } from "authai-relay/ai-sdk";
import "authai-relay/element";
import { RelayProvider, SignIn, useRelay } from "authai-relay/react";
import { AuthError, authenticate } from "authai-relay/server";

const relay = "https://relay.example";
const client = createClient({ relay });
export const quota: Quota = await client.quota();
export const attached: typeof fetch = client.fetch;
export const token: string = await document.querySelector("authai-sign-in")!.client.token({ models: ["gpt-*"] });
await client
  .signIn({ provider: "xai", onCode: ({ userCode }) => alert(userCode) })
  .catch((error) => error instanceof SignInError);
// @ts-expect-error A provider is required.
client.signIn({});
// @ts-expect-error It is a number.
client.token({ expiresInSeconds: "60" });

export async function POST(request: Request): Promise<Response> {
  try {
    const { user, clientOptions } = await authenticate(request, { relay });
    // @ts-expect-error The relay knows no address.
    user.email;
    return streamText({ model: createRelay(clientOptions)(), prompt: user.id }).toUIMessageStreamResponse();
  } catch (error) {
    if (error instanceof AuthError) return error.toResponse();
    throw error;
  }
}

function Status() {
  const { status, signOut } = useRelay();
  // @ts-expect-error There is no such status.
  return <button onClick={signOut}>{status === "done"}</button>;
}

export const page = (
  <RelayProvider relay={relay}>
    <SignIn providers={["github"]} />
    {/* @ts-expect-error There is no such theme. */}
    <SignIn theme="blue" />
    <Status />
  </RelayProvider>
);
