// What JSDoc cannot say. It is served after the declarations that are made from widget.js.
export type SignInDetail = { jwt: string; provider: string; restored: boolean };

declare global {
    interface HTMLElementTagNameMap {
        "authai-sign-in": AuthaiSignIn;
    }
    interface GlobalEventHandlersEventMap {
        signin: CustomEvent<SignInDetail>;
        signout: CustomEvent<null>;
    }
}
